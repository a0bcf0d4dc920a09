"""The file reader's speed and memory.

    python benchmarks/reading.py speed [FILE.jsonl.xz]    time against decompression and orjson alone
    python benchmarks/reading.py memory                   peak memory on a file and on one 8 times as long
    python benchmarks/reading.py bombs                    peak memory on small files that expand to 1 GiB

Exits 1 if memory grows with a file, or if a file that expands hugely is read or takes too much memory.
"""

import csv
import gzip
import io
import json
import lzma
import multiprocessing
import random
import resource
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import orjson

from spsearch.errors import InputError
from spsearch.readers import Reader

ARXIV = Path(__file__).resolve().parents[2] / "shared" / "data" / "arxiv.jsonl.xz"
SIZES = (10_000, 80_000)  # Documents of about 1 KB.
MAX_GROWTH_MIB = 16  # A fifth of what holding the longer file would add.
MAX_BOMB_MIB = 256
MEBIBYTES = 1024


def speed(path: Path) -> bool:
    def plain(file: Path) -> int:
        with (lzma.open if file.suffix == ".xz" else open)(file, "rb") as lines:
            return sum(1 for _ in map(orjson.loads, lines))

    def ours(file: Path) -> int:
        return sum(1 for _ in Reader(file))

    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder, "unpacked.jsonl")
        unpacked.write_bytes(lzma.decompress(path.read_bytes()))
        print("| file | orjson alone, µs a record | Reader | ratio |\n|---|---|---|---|")
        for file in path, unpacked:
            best = {plain: float("inf"), ours: float("inf")}
            for read in (plain, ours) * 2:
                start = time.process_time()
                count = read(file)
                best[read] = min(best[read], (time.process_time() - start) / count * 1e6)
            print(f"| {file.name} | {best[plain]:.1f} | {best[ours]:.1f} | {best[ours] / best[plain]:.2f} |")
    return True


def memory(folder: Path) -> bool:
    print(f"| format | peak MiB, {SIZES[0]:,} documents | {SIZES[1]:,} |\n|---|---|---|")
    passed = True
    for suffix in "jsonl", "json", "csv", "parquet", "xlsx":
        peaks = []
        for size in SIZES:
            path = folder / f"{size}.{suffix}"
            apart(write_documents, path, size)
            outcome, peak, _ = apart(read, path)
            passed &= outcome == f"{size} documents"
            peaks.append(peak)
        print(f"| {suffix} | {peaks[0]:.0f} | {peaks[1]:.0f} |")
        passed &= peaks[1] - peaks[0] < MAX_GROWTH_MIB
    return passed


def bombs(folder: Path) -> bool:
    print("| file | KiB | outcome | CPU seconds | peak MiB |\n|---|---|---|---|---|")
    passed = True
    apart(write_bombs, folder)
    for path in sorted(folder.iterdir()):
        outcome, peak, seconds = apart(read, path)
        print(f"| {path.name} | {path.stat().st_size >> 10:,} | {outcome} | {seconds:.2f} | {peak:.0f} |")
        passed &= outcome == "refused" and peak < MAX_BOMB_MIB
    return passed


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call in a new process, so that each peak is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def read(path: Path) -> tuple[str, float, float]:
    start = time.process_time()
    try:
        outcome = f"{sum(1 for _ in Reader(path))} documents"
    except InputError:
        outcome = "refused"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return outcome, peak, time.process_time() - start


def documents(size: int) -> Iterator[dict[str, str]]:
    rng = random.Random(0)
    return ({"id": str(number), "text": rng.randbytes(450).hex(" ", 3)} for number in range(size))


def write_documents(path: Path, size: int) -> None:
    if path.suffix == ".parquet":
        import pyarrow.parquet

        pyarrow.parquet.write_table(pyarrow.Table.from_pylist(list(documents(size))), path)
    elif path.suffix == ".xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        sheet.append(["id", "text"])
        for document in documents(size):
            sheet.append(list(document.values()))
        book.save(path)
    elif path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([["id", "text"], *(d.values() for d in documents(size))])
    elif path.suffix == ".json":
        path.write_text(json.dumps(list(documents(size))))
    else:
        path.write_text("\n".join(map(json.dumps, documents(size))))


def write_bombs(folder: Path) -> None:
    import openpyxl
    import pyarrow.parquet

    block = b"a" * 2**20
    for name, start, middle in [
        ("line.jsonl.gz", b'{"text": "', block),
        ("blank.jsonl.gz", b"", b"\n" * 2**20),
        ("string.json.gz", b'[{"text": "', block),
        ("arrays.json.gz", b'[{"text": [', b"[], " * 2**18),
        ("quote.csv.gz", b'id,text\n1,"', b"red fox and den\n" * 2**16),
        ("page.html.gz", b"<p>", block),
    ]:
        (folder / name).write_bytes(gzip.compress(start) + gzip.compress(middle) * MEBIBYTES)
    (folder / "line.jsonl.xz").write_bytes(lzma.compress(b'{"text": "') + lzma.compress(block) * MEBIBYTES)

    text = pyarrow.array([block * MEBIBYTES], pyarrow.string())
    pyarrow.parquet.write_table(
        pyarrow.table({"text": text}),
        folder / "cell.parquet",
        compression="zstd",
        use_dictionary=False,
        write_statistics=False,
    )

    empty = io.BytesIO()
    openpyxl.Workbook().save(empty)
    with (
        zipfile.ZipFile(empty) as plain,
        zipfile.ZipFile(folder / "cell.xlsx", "w", zipfile.ZIP_DEFLATED) as bomb,
    ):
        for name in plain.namelist():
            before, mark, after = plain.read(name).partition(b"<sheetData>")
            with bomb.open(name, "w") as part:
                part.write(before + mark)
                if mark:
                    part.write(b'<row><c t="inlineStr"><is><t>')
                    part.writelines([block] * MEBIBYTES)
                    part.write(b"</t></is></c></row>")
                part.write(after)


def main(what: str = "", file: str | Path = ARXIV) -> int | str | None:
    if what == "speed":
        return not speed(Path(file))
    if what not in ("memory", "bombs"):
        return __doc__
    with tempfile.TemporaryDirectory() as folder:
        return not (memory if what == "memory" else bombs)(Path(folder))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:3]))
