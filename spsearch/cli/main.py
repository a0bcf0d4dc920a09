"""The `spsearch` command: its table of subcommands, and how each way of ending is reported."""

import io
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from spsearch.cli.options import with_option_groups
from spsearch.cli.output import notify, say
from spsearch.errors import Error, UsageError

_START, _SEARCH, _APPLICATION = "Start", "Index and search", "Use with your application's index"
_JOBS, _QUALITY = "Whole-index jobs", "Measure and improve quality"

# Each command's module in this folder, which has a function of the same name, and its heading in the help.
COMMANDS = {
    "demo": ("demo", _START),
    "node": ("node", _START),
    "index": ("documents", _SEARCH),
    "like": ("like", _SEARCH),
    "get": ("documents", _SEARCH),
    "export": ("documents", _SEARCH),
    "delete": ("documents", _SEARCH),
    "info": ("inspect", _SEARCH),
    "verify": ("inspect", _SEARCH),
    "mirror": ("following", _APPLICATION),
    "attach": ("following", _APPLICATION),
    "sync": ("following", _APPLICATION),
    "detach": ("following", _APPLICATION),
    "serve": ("serve", _APPLICATION),
    "clause": ("like", _APPLICATION),
    "neighbors": ("jobs", _JOBS),
    "duplicates": ("jobs", _JOBS),
    "classify": ("jobs", _JOBS),
    "browse": ("browse", _QUALITY),
    "learn": ("learn", _QUALITY),
    "compare": ("compare", _QUALITY),
    "evaluate": ("evaluate", _QUALITY),
}


class _BareSwitches:
    """A switch takes no value, but typer's help would show it with `<bool>`."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareSwitches, TyperCommand):
    pass


class _LazyCommands(Mapping[str, Any]):
    """Imports a command when it is looked up, so that one command does not load the others' libraries."""

    def __getitem__(self, name: str) -> Any:
        module, heading = COMMANDS[name]
        function = getattr(import_module(f"spsearch.cli.{module}"), name)
        single = typer.Typer(add_completion=False)
        single.command(cls=_Command, rich_help_panel=heading)(with_option_groups(function))
        return typer.main.get_command(single)

    def __iter__(self) -> Iterator[str]:
        return iter(COMMANDS)

    def __len__(self) -> int:
        return len(COMMANDS)


class _Group(_BareSwitches, TyperGroup):
    def __init__(self, **options: Any) -> None:
        options["commands"] = _LazyCommands()
        super().__init__(**options)


app = typer.Typer(
    cls=_Group,
    help='Better "more like this" for OpenSearch and Elasticsearch, or with no server.',
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would print local variables, secrets among them.
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"spsearch {version('spsearch-bridge')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A terminal has its own encoding; a pipe gets UTF-8.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: notify(f"warning: {message}")
    try:
        try:
            app(prog_name="spsearch")
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again at exit.
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except Error as error:
        notify(f"error: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        notify(f"error: {error.filename or 'The output'}: {error.strerror}. Check the path and the disk.")
        sys.exit(1)
