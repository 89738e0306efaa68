"""The reference of the commands, from their own help."""

import inspect
from collections.abc import Iterator
from typing import Any

import typer

from manual.tables import table
from tabasco.cli import application
from tabasco.cli.groups import grouped


def page() -> str:
    commands = typer.main.get_command(application()).commands  # type: ignore[attr-defined]
    parts = []
    for task, names in grouped(commands).items():
        parts.append(f"## {task}")
        for name in names:
            parts += _described(f"tabasco {name}", commands[name])
    return "\n\n".join(parts)


def _described(name: str, command: Any) -> Iterator[str]:
    yield f"### {name}"
    yield inspect.cleandoc(command.help or "")
    if hasattr(command, "commands"):
        for inner, subcommand in command.commands.items():
            yield from _described(f"{name} {inner}", subcommand)
        return
    needed = [_written(each) for each in command.params if each.required or each.param_type_name == "argument"]
    yield f"```sh\n{' '.join([name, *needed])}\n```"
    rows = [(f"`{_written(each)}`", each.help or "", _default(each)) for each in command.params]
    yield table(["Argument", "Meaning", "Default"], rows)


def _written(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.metavar or parameter.name.upper())
    value = "" if parameter.is_flag else parameter.metavar or parameter.name.upper()
    return f"{' / '.join([parameter.opts[0], *parameter.secondary_opts])} {value}".strip()


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if isinstance(parameter.default, bool):
        return "on" if parameter.default else "off"
    if isinstance(parameter.default, tuple):
        return f"`{' '.join(map(str, parameter.default))}`"
    return "" if parameter.default is None else f"`{parameter.default}`"
