"""How `evaluate`, `compare` and `demo` show what they find."""

from itertools import zip_longest
from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.output import notify, print_json, print_table, say
from spsearch.errors import UsageError, import_extra
from spsearch.evaluation.report.findings import Findings, ShownHit, SideBySide, Table
from spsearch.model.wording import snippet

Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a report to share.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The seed of every random choice.")]


def check_report(path: Path) -> None:
    """Refuse now, and not after a long experiment, a report that could not be written."""
    import_extra("jinja2", "report")
    import_extra("matplotlib", "report")
    if path.suffix.lower() not in (".html", ".htm"):  # A slip of the hand must not replace a corpus.
        raise UsageError(f"The report would be written to {path}. Give a name that ends in .html.")
    if path.is_dir() or not path.parent.is_dir():
        raise UsageError(f"The report cannot be written to {path}. Name a file in a folder that exists.")


def present(findings: Findings, report: Path | None, *, as_json: bool, with_examples: bool = False) -> None:
    if as_json:
        found = {"results": findings.results, "verdict": findings.verdict, "method": findings.method}
        print_json(found | ({"winner": findings.winner} if findings.winner else {}))
    else:
        for example in findings.examples if with_examples else ():
            print_side_by_side(example)
        for table in findings.tables:
            _print_figures(table)
        notes = " ".join(table.note for table in findings.tables)
        for line in (*(line for line in findings.method if line not in notes), "", *findings.verdict):
            say(line)
    if report:
        from spsearch.evaluation.report import html  # It needs the extra.

        html.write(findings, report)
        notify(f"Wrote {report}.")


def print_side_by_side(example: SideBySide) -> None:
    def cell(hit: ShownHit | None) -> str:
        if hit is None:
            return ""
        if hit.relevant is None:
            return snippet(f"{hit.id}: {hit.preview}", 50)
        return f"{'✓' if hit.relevant else '✗'} {hit.id}"

    say(f"{example.why}: {example.id}")
    say(f"  {snippet(example.preview, 100)}")
    ranks = enumerate(zip_longest(*example.hits.values()), 1)
    print_table(["#>", *(f"{name}~" for name in example.hits)], [[n, *map(cell, hits)] for n, hits in ranks])
    say()


def _print_figures(table: Table) -> None:
    # Aligned here, since rich would drop the blanks that stand in for a significance mark.
    lines = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    header, *rows = ([line[0], *map(str.rjust, line[1:], widths[1:])] for line in lines)
    print_table(header, rows, table.title)
    say(table.note)
    say()
