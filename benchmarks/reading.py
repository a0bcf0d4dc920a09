"""The file reader's speed and memory.

    python benchmarks/reading.py speed [FILE.jsonl.xz]    JSON Lines, against the first release and orjson
    python benchmarks/reading.py analysis [FILE.jsonl.xz] counting English words, against format 2's release
    python benchmarks/reading.py rerun [URL]              index 10,000 notes, change 10, and index them again
    python benchmarks/reading.py memory                   peak memory on a file and on one 8 times as long
    python benchmarks/reading.py bombs                    peak memory on small files that expand to 1 GiB

Exits 1 if JSON Lines or analysis takes over 1.2 times the release's time, if a rerun takes over a fifth of
the first run, if memory grows with a file, or if a file that expands hugely is read or takes too much memory.
"""

import csv
import gzip
import io
import itertools
import json
import lzma
import multiprocessing
import random
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
import urllib.request
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from spsearch.errors import InputError
from spsearch.readers import Reader

ROOT = Path(__file__).resolve().parents[1]
RELEASE, FORMAT_2_RELEASE = "f60c7c7", "1041748"
ARXIV = ROOT.parent / "shared" / "data" / "arxiv.jsonl.xz"
BBC = ARXIV.with_name("bbc.jsonl.xz")
SIZES = (10_000, 80_000)  # Documents of about 1 KB.
MAX_GROWTH_MIB = 16  # A fifth of what holding the longer file would add.
MAX_BOMB_MIB = 256
MEBIBYTES = 1024
NOTES, CHANGED, ROUNDS = 10_000, 10, 3
MAX_SLOWDOWN, MAX_RERUN = 1.2, 0.2
TIMED = """
import sys, time, orjson
from spsearch.readers import Reader
start = time.process_time()
records = map(orjson.loads, open(sys.argv[1], "rb")) if sys.argv[2] == "orjson" else Reader(sys.argv[1])
count = sum(1 for _ in records)
print((time.process_time() - start) / count * 1e6)
"""
TIMED_ANALYSIS = """
import itertools, lzma, sys, time, orjson, spsearch
from spsearch.analysis import document_vector
documents = list(itertools.islice(map(orjson.loads, lzma.open(sys.argv[1])), 2000))
settings, times = spsearch.create(sys.argv[2]).settings, []
for _ in range(5):
    start = time.process_time()
    for document in documents:
        document_vector(document, settings)
    times.append(time.process_time() - start)
print(min(times) / len(documents) * 1e6)
"""


def check_out(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit, "spsearch"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as released:
        released.extractall(folder, filter="data")


def analysis(folder: Path, packed: str | Path = BBC) -> bool:
    check_out(FORMAT_2_RELEASE, folder)
    best = dict.fromkeys((folder, ROOT), float("inf"))  # Python looks there first.
    for number, home in enumerate([*best] * ROUNDS):
        command = [sys.executable, "-c", TIMED_ANALYSIS, Path(packed).resolve(), folder / f"index-{number}"]
        best[home] = min(best[home], float(subprocess.check_output(command, cwd=home)))
    print(f"{best[ROOT]:.1f} µs of CPU a document: {best[ROOT] / best[folder]:.2f} times format 2's release")
    return best[ROOT] <= MAX_SLOWDOWN * best[folder]


def speed(folder: Path, packed: str | Path = ARXIV) -> bool:
    check_out(RELEASE, folder)
    file = folder / "unpacked.jsonl"
    file.write_bytes(lzma.decompress(Path(packed).read_bytes()))
    homes = {"orjson": ROOT, "the first release": folder, "now": ROOT}  # Python looks there first.
    best = dict.fromkeys(homes, float("inf"))
    for name, home in [*homes.items()] * ROUNDS:
        taken = subprocess.check_output([sys.executable, "-c", TIMED, file, name], cwd=home)
        best[name] = min(best[name], float(taken))
    print("| reader | µs of CPU time a record | now, against it |\n|---|---|---|")
    for name, taken in best.items():
        print(f"| {name} | {taken:.2f} | {best['now'] / taken:.2f} |")
    return best["now"] <= MAX_SLOWDOWN * best["the first release"]


def rerun(folder: Path, server: str | None = None) -> bool:
    """Time the whole command, start-up included, on notes that each have front matter and an abstract."""
    notes = []
    for number, paper in enumerate(itertools.islice(Reader(ARXIV), NOTES)):
        notes.append(folder / "notes" / str(number % 100) / f"{number}.md")
        notes[-1].parent.mkdir(parents=True, exist_ok=True)
        notes[-1].write_text(f"---\ntitle: Note {number}\ntags: [{paper['label']}]\n---\n{paper['text']}\n")

    def seconds(target: str, unchanged: int) -> float:
        start = time.perf_counter()
        command = [sys.executable, "-m", "spsearch", "index", target, folder / "notes", "--prune"]
        said = subprocess.check_output(command, cwd=ROOT, text=True)
        if unchanged and f"({unchanged:,} unchanged)" not in said:
            raise SystemExit(f"The rerun did other work than expected: {said}")
        return time.perf_counter() - start

    times = []
    for turn in range(ROUNDS):
        target = f"{server or folder}/reading-{folder.name.lower()}-{turn}"
        try:
            first = seconds(target, 0)
            for note in notes[:: NOTES // CHANGED]:
                note.write_text(f"{note.read_text()}An afterthought.\n")
            times.append((first, seconds(target, NOTES - CHANGED)))
        finally:
            if server:
                from spsearch.opensearch.storage.state import companion_of  # Kept out of `memory`'s peaks.

                both = f"{target},{companion_of(target.rpartition('/')[2])}?ignore_unavailable=true"
                urllib.request.urlopen(urllib.request.Request(both, method="DELETE")).close()
    first, again = map(min, zip(*times, strict=True))
    print("| first run, s | rerun | ratio |\n|---|---|---|")
    print(f"| {first:.2f} | {again:.2f} | {again / first:.2f} |")
    return again <= MAX_RERUN * first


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


def main(what: str = "", *given: str) -> int | str | None:
    parts: dict[str, Callable[..., bool]] = {
        "speed": speed,
        "analysis": analysis,
        "rerun": rerun,
        "memory": memory,
        "bombs": bombs,
    }
    if what not in parts:
        return __doc__
    with tempfile.TemporaryDirectory() as folder:
        return not parts[what](Path(folder), *given)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:3]))
