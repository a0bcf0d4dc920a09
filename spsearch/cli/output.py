"""Everything that the commands print. Results go to standard output, all else to standard error.

What comes from a document stays text: no terminal escape, no markup, no spreadsheet formula.
"""

import csv
import io
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from spsearch.model.engine import Progress

# Control characters, and the marks that reverse the direction of what follows them.
_ACTIVE = "\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069"
_CONTROL = re.compile(f"[\x00-\x1f{_ACTIVE}\ud800-\udfff]")
_CONTROL_IN_JSON = re.compile(f"[{_ACTIVE}]")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_REDRAW = 0.1  # Seconds between updates of a progress bar.
_UNWRAPPED = 10_000  # The width of a table that goes to a pipe, where rows should stay on one line.


def printable(value: object) -> str:
    """Spell out the characters that a terminal would act on."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(value))


def say(line: str = "") -> None:
    print(printable(line), flush=True)


def notify(message: str) -> None:
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    print(_json(value), flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """A column whose name ends in `>` is aligned right, and one that ends in `~` may be cut to fit."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in columns:
        heading = Text(printable(name.rstrip(">~")))
        if name.endswith("~"):
            table.add_column(heading, overflow="ellipsis")
        else:
            table.add_column(heading, justify="right" if name.endswith(">") else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell), no_wrap=True) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else _UNWRAPPED)
    with console.capture() as captured:
        console.print(table)
    if title:
        say(title)
    print(*(line.rstrip() for line in captured.get().splitlines()), sep="\n", flush=True)


def write_rows(
    rows: Iterable[Mapping[str, Any]], columns: Sequence[str], output: Path | None, *, as_json: bool
) -> None:
    """Stream rows as JSON Lines or CSV. A file appears only once it is whole."""
    with _opened(output) as stream:
        if as_json:
            stream.writelines(_json(row) + "\n" for row in rows)
        else:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows([_cell(row[column]) for column in columns] for row in rows)


@contextmanager
def progress_bar(
    description: str, total: int | None = None, *, fraction: Callable[[], float | None] | None = None
) -> Iterator[Progress]:
    """Show progress on a terminal, and nothing elsewhere. With no total, `fraction` may fill the bar."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f}" + (f" of {total:,}" if total else "")),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(description), total=total)
        done, drawn = 0, 0.0

        def advance(more: int) -> None:
            nonlocal done, drawn
            done += more
            if time.monotonic() - drawn > _REDRAW:
                share, drawn = fraction and fraction(), time.monotonic()
                bar.update(task, completed=done, total=done / min(share, 0.99) if share else total)

        yield advance


@contextmanager
def _opened(output: Path | None) -> Iterator[io.TextIOBase]:
    if output is None or str(output) == "-":
        yield sys.stdout  # type: ignore[misc]
        return
    special = output.is_symlink() or (output.exists() and not output.is_file())  # Such as /dev/stdout.
    partial = output if special else output.with_name(f".{output.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        if not special:
            partial.replace(output)
    except OSError as error:
        if error.filename == str(partial):
            error.filename = str(output)
        raise
    finally:
        if not special:
            partial.unlink(missing_ok=True)


def _json(value: object) -> str:
    text = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return _CONTROL_IN_JSON.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def _cell(value: object) -> object:
    if isinstance(value, dict | list | tuple):
        value = _json(value)
    if not isinstance(value, str):
        return value
    return "'" + printable(value) if _FORMULA.match(value) else printable(value)
