"""A mirror of arxiv: its first copy, how soon it shows a change, an idle look, and 100 deletes.

python -m benchmarks.mirror
python -m benchmarks.mirror --url http://localhost:9200 --scale 10

With --url the index stays on that cluster, and the next run uses it again.
"""

import argparse
import random
import resource
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import orjson

import spsearch
from benchmarks.corpora import load, scaled
from benchmarks.timing import seconds
from spsearch.cluster.connect import connect
from spsearch.cluster.requests import Cluster
from spsearch.model.batches import batched
from spsearch.node import Node

HELD_OUT = 300  # The corpus's last documents, which serve as new texts.
INTERVAL = 2.0  # Seconds between looks, as in `sync --watch`.
FIELDS = {"text": {"type": "text"}, "label": {"type": "keyword"}, "lot": {"type": "integer"}}
SCANNED = 100_000  # Documents from which the speed of a plain scan is taken.


def report(name: str, value: float, unit: str, remark: str = "") -> None:
    print(f"  {name:<40}{value:>10,.2f} {unit:<4}{remark}", flush=True)


def bulk(cluster: Cluster, name: str, lines: Iterable[dict], **params: str) -> None:
    body = b"".join(orjson.dumps(line) + b"\n" for line in lines)
    params["filter_path"] = "errors"
    assert not cluster.request("POST", f"/{name}/_bulk", body, params, patience=60)["errors"]


def loaded(url: str, scale: float = 1, data: Path | None = None) -> tuple[str, list[dict]]:
    """Return the name of a plain index of arxiv, and the documents left out of it. `lot` is from 0 to 99."""
    documents = list({document["id"]: document for document in load("arxiv", data)}.values())
    documents, held_out = documents[:-HELD_OUT], documents[-HELD_OUT:]
    cluster, name = connect(url), f"benchmark-arxiv-{scale:g}"
    if cluster.request("GET", f"/{name}/_count", allow=[404]).get("count") == round(len(documents) * scale):
        return name, held_out
    cluster.request("DELETE", f"/{name}", allow=[404])
    for_loading = {"refresh_interval": "-1", "translog.durability": "async"}
    settings = {"number_of_replicas": 0, **for_loading}
    cluster.request("PUT", f"/{name}", {"mappings": {"properties": FIELDS}, "settings": settings})

    def send(batch: list[tuple[int, dict]]) -> None:
        sources = ((d["id"], {"text": d["text"], "label": d["label"], "lot": n % 100}) for n, d in batch)
        bulk(cluster, name, (line for id, source in sources for line in ({"index": {"_id": id}}, source)))

    with ThreadPoolExecutor(2) as pool:
        pending = []
        for batch in batched(enumerate(scaled(documents, scale)), 4000):
            pending.append(pool.submit(send, batch))
            if len(pending) > 2:
                pending.pop(0).result()
        for last in pending:
            last.result()
    cluster.request("PUT", f"/{name}/_settings", dict.fromkeys(for_loading))
    cluster.request("POST", f"/{name}/_flush", patience=600)
    cluster.refresh(name)
    return name, held_out


def first_copy(target: str, folder: Path, analyzer: str | None) -> tuple[float, int, spsearch.Info]:
    began = time.perf_counter()
    with spsearch.mirror(target, folder, "text", analyzer=analyzer) as mirror:
        took = time.perf_counter() - began
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return took, _own_peak() or peak, mirror.info()


def _own_peak() -> int:
    """On Linux, getrusage also counts the parent that this process was forked from."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return sum(int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM"))


def copies(cluster: Cluster, name: str, folder: Path, analyzers: list[str | None]) -> None:
    began, pages = time.perf_counter(), cluster.pages(name, {"sort": ["_seq_no"]}, most=SCANNED)
    scan = sum(map(len, pages)) / (time.perf_counter() - began)
    report("plain scan, with nothing kept", scan, "/s")
    for analyzer in analyzers:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # For its own peak of memory.
            own = folder / (analyzer or "own")
            took, peak, info = fresh.submit(first_copy, f"{cluster.address}/{name}", own, analyzer).result()
        rate, by = info.documents / took, analyzer or "the field's analyzer"
        report(
            f"first copy, by {by}",
            rate,
            "/s",
            f"{info.documents:,} in {took:.0f} s, {rate / scan:.2f} of a scan",
        )
        report("  peak memory", peak / 1e9, "GB")
        report("  folder", info.bytes / 1e9, "GB")


@contextmanager
def traffic(mirror: spsearch.Index) -> Iterator[list[int]]:
    """Collect the size of each reply that the mirror gets."""
    cluster, sizes = mirror.engine.location.cluster, []
    request = cluster.request

    def counted(*arguments: object, **options: object) -> dict:
        sizes.append(len(orjson.dumps(reply := request(*arguments, **options))))
        return reply

    cluster.request = counted
    try:
        yield sizes
    finally:
        del cluster.request


def look(what: str, mirror: spsearch.Index, rounds: int = 1) -> None:
    with traffic(mirror) as sizes:
        took = statistics.median(seconds(mirror.sync) for _ in range(rounds))
    report(what, took * 1000, "ms", f"{len(sizes) / rounds:g} requests, {sum(sizes) / rounds / 1000:,.1f} kB")


def deletes(cluster: Cluster, name: str, mirror: spsearch.Index) -> None:
    query = {"function_score": {"random_score": {"seed": 0, "field": "_seq_no"}}}
    hits, before = cluster.search(name, {"query": query, "size": 100})["hits"]["hits"], len(mirror)
    bulk(cluster, name, ({"delete": {"_id": hit["_id"]}} for hit in hits), refresh="true")
    try:
        look("100 scattered deletes", mirror)
        assert len(mirror) == before - 100
    finally:
        lines = (line for hit in hits for line in ({"index": {"_id": hit["_id"]}}, hit["_source"]))
        bulk(cluster, name, lines, refresh="true")
    look("100 new documents", mirror)


def changes(cluster: Cluster, name: str, mirror: spsearch.Index, texts: list[str]) -> None:
    """The application asks for no refresh, and the watcher is at any point of its pause."""
    stop, dice, waits = threading.Event(), random.Random(0), []

    def watch() -> None:
        while not stop.wait(INTERVAL):
            mirror.sync()

    mirror.like_each(texts[:1] * 20)  # Compiling is not timed.
    with ThreadPoolExecutor(1) as watcher:
        watching = watcher.submit(watch)
        try:
            for text in texts:
                time.sleep(dice.uniform(0, INTERVAL))
                began = time.perf_counter()
                cluster.request("PUT", f"/{name}/_doc/changed", {"text": text})
                while not watching.done() and [hit.document for hit in mirror.like(text=text, k=1)] != [
                    {"text": text}
                ]:
                    time.sleep(0.1)
                waits.append(time.perf_counter() - began)
        finally:
            stop.set()
            cluster.request("DELETE", f"/{name}/_doc/changed", params={"refresh": "true"}, allow=[404])
        watching.result()
    report("a change is searchable, median", statistics.median(waits), "s", f"at most {max(waits):.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--url", help="a cluster to use, in place of a new local node")
    parser.add_argument("--data", type=Path, help="the folder of arxiv.jsonl.xz")
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--changes", type=int, default=7, help="how many changes to time")
    parser.add_argument("--analyzer", help="also time a first copy that counts terms by this one")
    parser.add_argument("--load-only", action="store_true", help="only load the index")
    given = parser.parse_args()
    with ExitStack() as stack:
        url = given.url or stack.enter_context(Node(heap="2g")).url
        name, held_out = loaded(url, given.scale, given.data)
        if given.load_only:
            return
        print(f"arxiv times {given.scale:g}")
        cluster, folder = connect(url), Path(stack.enter_context(tempfile.TemporaryDirectory()))
        copies(cluster, name, folder, list(dict.fromkeys([None, given.analyzer])))
        mirror = stack.enter_context(spsearch.open(folder / "own"))
        mirror.sync()
        look("an idle look", mirror, 21)
        deletes(cluster, name, mirror)
        changes(cluster, name, mirror, [document["text"] for document in islice(held_out, given.changes)])


if __name__ == "__main__":
    main()
