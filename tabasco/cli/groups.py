"""The commands by task, as `--help` and the manual list them."""

import inspect
from collections.abc import Iterable
from typing import Any

from typer.core import TyperGroup

GROUPS = {
    "Start a study": ["demo", "init", "check"],
    "Estimate the eels": ["run", "ensemble", "simulate", "stock", "predict", "report", "export"],
    "Judge a fit": ["sanity", "validate", "compare", "profile", "bootstrap", "search", "bayes"],
    "Decide what to do": ["escapement", "scenario", "rank", "plan", "decide"],
    "Plan the next surveys": ["design", "power"],
    "Analyse field counts": ["removal", "trap", "salmon"],
}
"""A new command needs its name here. Until then it is listed last, under a heading of its own."""


def grouped(names: Iterable[str]) -> dict[str, list[str]]:
    listed = {name for members in GROUPS.values() for name in members}
    others = [name for name in names if name not in listed]
    return GROUPS | ({"Other tasks": others} if others else {})


class ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        formatter.write_paragraph()
        formatter.write_heading("Commands")
        for task, names in grouped(self.commands).items():
            summaries = [inspect.cleandoc(self.commands[name].help or "").partition("\n\n")[0] for name in names]
            with formatter.section(task):
                formatter.write_dl([(name.ljust(width), text) for name, text in zip(names, summaries, strict=True)])
