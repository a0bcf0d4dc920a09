"""Everything that the commands print. Results go to standard output, all else to standard error.

What comes from a document stays text: no terminal escape, no markup, no spreadsheet formula.
"""

import csv
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, TextIO

import orjson
from rich.cells import cell_len, set_cell_size

from spsearch.model.engine import Progress
from spsearch.model.replacing import replacing

# The control characters that JSON leaves unescaped, and the marks that reverse the direction of text.
_OTHER_CONTROLS = "\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069"
_CONTROL = re.compile(f"[\x00-\x1f{_OTHER_CONTROLS}\ud800-\udfff]")
_CONTROL_IN_JSON = re.compile(f"[{_OTHER_CONTROLS}]")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_REDRAW_INTERVAL = 0.1  # Seconds between updates of a progress bar.
_LOG_INTERVAL = 10.0  # Seconds between lines of progress, where there is no terminal.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")
_GAP = "   "
_MIN_COLUMN_WIDTH = 10  # No column is cut to less, even if the rows then wrap.


def printable(value: object) -> str:
    """Escape the characters that a terminal would act on."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(value))


def say(line: str = "") -> None:
    print(printable(line), flush=True)


def notify(message: str) -> None:
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    print(_json(value), flush=True)


def report(value: object, *lines: str, as_json: bool) -> None:
    """Print what a command did: the value for a program, or else the lines for a person."""
    if as_json:
        print_json(value)
    else:
        for line in lines:
            say(line)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """A column whose name ends in `>` is aligned right, and one that ends in `~` may be cut to fit."""
    lines = [[name.rstrip(">~") for name in columns], *rows]
    cells = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    if sys.stdout.isatty():  # In a pipe, a row stays whole.
        flexible = [place for place, name in enumerate(columns) if name.endswith("~")]
        for _ in range(sum(widths) + len(_GAP) * (len(widths) - 1) - shutil.get_terminal_size().columns):
            if flexible and widths[widest := max(flexible, key=widths.__getitem__)] > _MIN_COLUMN_WIDTH:
                widths[widest] -= 1
    header, *body = (_GAP.join(map(_fitted, line, widths, columns)).rstrip() for line in cells)
    if title:
        say(title)
    print(header, "─" * (sum(widths) + len(_GAP) * (len(widths) - 1)), *body, sep="\n", flush=True)


def write_rows(
    rows: Iterable[Mapping[str, Any]], columns: Sequence[str], output: Path | None, *, as_json: bool
) -> None:
    """Stream rows as JSON Lines or CSV. A file appears only once it is complete."""
    with _open_output(output) as stream:
        if as_json:
            stream.writelines(_json(row) + "\n" for row in rows)
        else:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(map(_cell, columns))
            writer.writerows([_cell(row[column]) for column in columns] for row in rows)


@contextmanager
def progress_bar(
    description: str, total: int | None = None, *, fraction: Callable[[], float | None] | None = None
) -> Iterator[Progress]:
    """Show a bar on a terminal, and elsewhere a line now and then. `fraction` stands in for a total."""
    done, shown_at = 0, time.monotonic()
    of_total = f" of {total:,}" if total else ""

    def every(seconds: float, show: Callable[[float | None], None]) -> Progress:
        def advance(more: int) -> None:
            nonlocal done, shown_at
            done += more
            if time.monotonic() - shown_at > seconds:
                shown_at = time.monotonic()
                show(fraction() if fraction else None)

        return advance

    def log(share: float | None) -> None:
        percent = f" ({share:.0%})" if share else ""
        notify(f"{description}: {done:,}{of_total or percent}")

    if not sys.stderr.isatty():
        yield every(_LOG_INTERVAL, log)
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f}" + of_total),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(description), total=total)

        def draw(share: float | None) -> None:
            bar.update(task, completed=done, total=done / min(share, 0.99) if share else total)

        yield every(_REDRAW_INTERVAL, draw)


def _open_output(output: Path | None) -> AbstractContextManager[TextIO]:
    if output is None or str(output) == "-":
        return nullcontext(sys.stdout)
    # A device or a pipe cannot be replaced. Nor can a descriptor, even if a shell has pointed it at a file.
    if str(output).startswith(_DESCRIPTORS) or (output.exists() and not output.is_file()):
        return output.open("w", encoding="utf-8", newline="")
    return replacing(output)


def _fitted(text: str, width: int, column: str) -> str:
    if cell_len(text) > width:
        text = set_cell_size(text, width - 1) + "…"
    padding = " " * (width - cell_len(text))
    return padding + text if column.endswith(">") else text + padding


def _json(value: object) -> str:
    text = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return _CONTROL_IN_JSON.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def _cell(value: object) -> object:
    if isinstance(value, dict | list | tuple):
        value = _json(value)
    if not isinstance(value, str):
        return value
    return "'" + printable(value) if _FORMULA.match(value) else printable(value)
