"""`spsearch demo`."""

import tempfile
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.findings import print_side_by_side
from spsearch.cli.options import ConnectionOptions
from spsearch.cli.output import notify, print_table, progress_bar, say
from spsearch.errors import StorageError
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
    """Index SciPy's docstrings, set Sp beside more_like_this and BM25, and verify the scores."""
    from spsearch.evaluation import metrics
    from spsearch.evaluation.comparison.runs import gains
    from spsearch.evaluation.comparison.systems import Example
    from spsearch.evaluation.demo import demonstration, docstrings

    with ExitStack() as cleanup:
        target = _temporary_target(cleanup) if target is None else target
        if not is_server(target):
            say("Using the embedded engine. Only a server has more_like_this, so BM25 stands beside Sp.")
        documents = list(docstrings.documents())
        index = cleanup.enter_context(demonstration.fill(target, documents, connection.connection))
        say(f"Indexed {len(index):,} docstrings of SciPy {version('scipy')} in {index.target}.")
        say()
        with progress_bar("Querying", demonstration.QUERIES) as progress:
            done, labels = demonstration.contest(index, documents, progress)
        print_side_by_side(done.side_by_side(Example(_EXAMPLE), list(done.systems)[:2], "Most like"))
        rows = [
            [name, f"{metrics.mean_precision(gains(labels, done.examples, run.hits)).mean():.1f}"]
            for name, run in done.runs.items()
        ]
        title = f"Over {len(done.examples)} examples, with a hit relevant (✓) if in the same subpackage:"
        print_table(["measure", "MAP@25>"], rows, title)
        say(metrics.MAP_NOTE)
        say()
        checked = index.verify()
        if not checked.ok:
            raise StorageError(
                f"Verification failed: {' '.join(checked.problems)} Run the demo on a new index."
            )
        say(
            f"Verified {checked.histograms:,} histograms and {len(checked.scores)} scores against "
            f"pure Python; the largest difference is {checked.largest_difference:.1e}."
        )
        say("The winner depends on the corpus. Try yours with spsearch compare, or spsearch evaluate.")


def _temporary_target(cleanup: ExitStack) -> str:
    from spsearch.node import Node, missing_tools

    if missing := missing_tools():
        notify(f"A local OpenSearch needs {' and '.join(missing)}, so the demo runs without one.")
        return str(Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="spsearch-")), "scipy"))
    notify("Starting a temporary OpenSearch. The first time, Maven fetches it.")
    return f"{cleanup.enter_context(Node()).url}/scipy"
