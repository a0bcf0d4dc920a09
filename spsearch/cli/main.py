"""The `spsearch` command: its subcommands, their help and their arguments."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from spsearch.cli.attach import attach, detach
from spsearch.cli.browse import browse
from spsearch.cli.compare import compare
from spsearch.cli.demo import demo
from spsearch.cli.documents import delete, export, get, index
from spsearch.cli.ending import run
from spsearch.cli.evaluate import evaluate
from spsearch.cli.inspect import info, verify
from spsearch.cli.jobs import classify, duplicates, neighbors
from spsearch.cli.like import clause, like
from spsearch.cli.mirror import mirror
from spsearch.cli.node import node
from spsearch.cli.options import Command, Group, with_option_groups
from spsearch.cli.output import say
from spsearch.cli.serve import serve
from spsearch.cli.sync import sync

COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Start": [demo, node],
    "Index and search": [index, like, get, export, delete, info, verify],
    "Use with your application's index": [mirror, attach, sync, detach, serve, clause],
    "Whole-index jobs": [neighbors, duplicates, classify],
    "Measure quality": [browse, compare, evaluate],
}

app = typer.Typer(
    cls=Group,
    help='Better "more like this" for OpenSearch and Elasticsearch, or with no server.',
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would print local variables, secrets among them.
    context_settings={"help_option_names": ["-h", "--help"]},
)
for heading, commands in COMMANDS.items():
    for command in commands:
        app.command(cls=Command, rich_help_panel=heading)(with_option_groups(command))


def _print_version(wanted: bool) -> None:
    if wanted:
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
    run(lambda: app(prog_name="spsearch"))
