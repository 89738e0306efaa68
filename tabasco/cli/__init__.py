"""The command line: arguments and printing only.

Each module of `commands` defines one function of its own name, which becomes that command, and `groups.py` says
under which task it is listed. They import the rest of the package inside the function, so that `--help` loads neither
JAX nor geopandas.
"""

import atexit
import gc
import importlib
import pkgutil
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import tabasco
from tabasco.cli import commands, salmon, terminal
from tabasco.cli.groups import ByTask
from tabasco.common import cache
from tabasco.common.errors import NotConvergedError, TabascoError

BAD_INPUT = 2
NOT_CONVERGED = 3


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tabasco {tabasco.__version__}")
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")] = False,
) -> None:
    """Estimate how many eels live in every river reach. Try `tabasco demo my-demo`, or `tabasco init` on your files."""


def application() -> typer.Typer:
    app = typer.Typer(
        cls=ByTask, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command()(getattr(importlib.import_module(f"{commands.__name__}.{module.name}"), module.name))
    app.add_typer(salmon.app, name="salmon")
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    if arguments is None:  # the process is ours
        cache.keep_compilations()
        gc.set_threshold(100_000)  # imports make many objects and no garbage
        atexit.register(gc.freeze)  # nor need they be searched for garbage on the way out
    try:
        with terminal.progress_shown():
            application()(arguments, prog_name="tabasco")
    except TabascoError as error:
        terminal.error(str(error))
        sys.exit(NOT_CONVERGED if isinstance(error, NotConvergedError) else BAD_INPUT)
