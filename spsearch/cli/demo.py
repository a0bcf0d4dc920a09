"""`spsearch demo`."""

import shlex
import shutil
import sys
from contextlib import ExitStack
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.findings import print_side_by_side
from spsearch.cli.options import ConnectionOptions
from spsearch.cli.output import notify, print_table, progress_bar, say
from spsearch.errors import StorageError
from spsearch.index.index import Index
from spsearch.index.targets import is_server

_EXAMPLE = "optimize.curve_fit"  # Chosen for being well known, before its hits were seen.


def demo(
    target: Annotated[
        str | None,
        typer.Argument(metavar="TARGET", help="A new index's URL, or a folder. Default: a temporary node."),
    ] = None,
    *,
    connection: ConnectionOptions,
) -> None:
    """Index SciPy's docstrings, set our measures beside their rivals, and verify the scores."""
    from spsearch.evaluation.demo import demonstration, docstrings
    from spsearch.relevance import metrics
    from spsearch.relevance.questions import Example

    kept_target = demonstration.own_folder() if target is None else target  # What is left to browse.
    with ExitStack() as cleanup:
        if target is None:
            target = _temporary_index(cleanup) or kept_target
        if not is_server(target):
            say("Using the embedded engine. Only a server has more_like_this, so it is left out.")
        documents = list(docstrings.documents())
        index = cleanup.enter_context(demonstration.fill(target, documents, connection.connection))
        say(f"Indexed {len(index):,} docstrings of SciPy {version('scipy')} in {index.target}.")
        say()
        kept = index
        if target != kept_target:  # The node stops with the demo, so a folder gets the documents too.
            kept = cleanup.enter_context(demonstration.fill(kept_target, documents, connection.connection))
        with progress_bar("Querying", 2 * demonstration.QUERIES) as progress:
            by_label, by_link = demonstration.comparisons(index, kept, progress)
        shown = [name for name in by_label.systems if name != "learned"][:3]
        print_side_by_side(by_label.side_by_side(Example(_EXAMPLE), shown, "Most like"))
        kind, linked = demonstration.quality(by_label), demonstration.quality(by_link)
        print_table(
            ["measure", "same kind>", "linked>"],
            [[name, f"{kind[name]:.1f}", f"{linked[name]:.1f}"] for name in kind],
        )
        say(f"Same kind: MAP@25 of hits in the same subpackage (✓), over {len(by_label.examples)} examples.")
        say(
            f"Linked: nDCG@10 of hits that its See Also section names, over {len(by_link.examples)} examples."
        )
        say("learned is fitted to each question, and ranks every example by weights that never saw it.")
        say(metrics.MAP_NOTE)
        say()
        _verify(index)
    say(
        "The winner depends on the corpus. Try yours with spsearch compare, and teach it with spsearch learn."
    )
    extra = "" if find_spec("uvicorn") else "install the serve extra and "
    say(f"To see the measures side by side in a browser, {extra}run:")
    say(f"  {shlex.join([*_program(), 'browse', kept.target])}")  # Unlike the given URL, it has no password.


def _verify(index: Index) -> None:
    checked = index.verify(measure="sp")
    if not checked.ok:
        raise StorageError(f"Verification failed: {' '.join(checked.problems)} Run the demo on a new index.")
    say(
        f"Verified {checked.histograms:,} histograms and {len(checked.scores)} scores against "
        f"pure Python; the largest difference is {checked.largest_difference:.1e}."
    )


def _temporary_index(cleanup: ExitStack) -> str | None:
    from spsearch.node import Node, missing_tools

    if missing := missing_tools():
        notify(f"A local OpenSearch needs {' and '.join(missing)}, so the demo runs without one.")
        return None
    notify("Starting a temporary OpenSearch. The first time, Maven fetches it.")
    return f"{cleanup.enter_context(Node()).url}/scipy"


def _program() -> list[str]:
    """How to run this installation from the user's shell. `make demo` does not put it on the PATH."""
    script, found = Path(sys.argv[0]), shutil.which("spsearch")
    if script.name != "spsearch" or not script.is_file():
        return [sys.executable, "-m", "spsearch"]
    return ["spsearch" if found and script.samefile(found) else str(script)]
