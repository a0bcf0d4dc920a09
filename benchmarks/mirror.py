"""A mirror of arxiv: its first copy, how soon it shows a change, an idle poll, and 100 deletes.

Then a bridge's mirror of ng20 under `related`: its slowest search after 700 updates, against the idle median.

python -m benchmarks.mirror
python -m benchmarks.mirror --stalls-only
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
from tests.bridge.support import serve

HELD_OUT = 300  # The corpus's last documents, which serve as new texts.
INTERVAL = 2.0  # Seconds between polls, as in `sync --watch`.
FIELDS = {"text": {"type": "text"}, "label": {"type": "keyword"}, "lot": {"type": "integer"}}
STALL_SECONDS = 15.0  # Long enough to copy 700 updates and prepare `related`, which takes about 5 s.
SCANNED = 100_000  # Documents from which the speed of a plain scan is taken.


def report(name: str, value: float, unit: str, remark: str = "") -> None:
    print(f"  {name:<40}{value:>10,.2f} {unit:<4}{remark}", flush=True)


def bulk(cluster: Cluster, name: str, lines: Iterable[dict], **params: str) -> None:
    body = b"".join(orjson.dumps(line) + b"\n" for line in lines)
    params["filter_path"] = "errors"
    assert not cluster.with_patience(60).request("POST", f"/{name}/_bulk", body, params)["errors"]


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
    cluster.with_patience(600).request("POST", f"/{name}/_flush")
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


def poll(what: str, mirror: spsearch.Index, rounds: int = 1) -> None:
    with traffic(mirror) as sizes:
        took = statistics.median(seconds(mirror.sync) for _ in range(rounds))
    report(what, took * 1000, "ms", f"{len(sizes) / rounds:g} requests, {sum(sizes) / rounds / 1000:,.1f} kB")


def deletes(cluster: Cluster, name: str, mirror: spsearch.Index) -> None:
    query = {"function_score": {"random_score": {"seed": 0, "field": "_seq_no"}}}
    hits, before = cluster.search(name, {"query": query, "size": 100})["hits"]["hits"], len(mirror)
    bulk(cluster, name, ({"delete": {"_id": hit["_id"]}} for hit in hits), refresh="true")
    try:
        poll("100 scattered deletes", mirror)
        assert len(mirror) == before - 100
    finally:
        lines = (line for hit in hits for line in ({"index": {"_id": hit["_id"]}}, hit["_source"]))
        bulk(cluster, name, lines, refresh="true")
    poll("100 new documents", mirror)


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


def stalls(url: str, documents: list[dict], updates: int, folder: Path) -> None:
    """One client searches without a pause, while the bridge copies updates and prepares `related` again."""
    cluster, name, dice = connect(url), "benchmark-stalls", random.Random(0)
    cluster.request("DELETE", f"/{name}", allow=[404])
    cluster.request(
        "PUT", f"/{name}", {"mappings": {"properties": FIELDS}, "settings": {"number_of_replicas": 0}}
    )

    def write(texts: dict[int, str]) -> None:
        for batch in batched(texts.items(), 2000):
            lines = (line for id, text in batch for line in ({"index": {"_id": str(id)}}, {"text": text}))
            bulk(cluster, name, lines, refresh="true")

    def search(id: int) -> float:
        like = {"more_like_this": {"like": {"_id": str(id)}, "fields": ["text"]}}
        began, reply = time.perf_counter(), bridge.post(name, {"query": like, "_source": False})
        assert reply.headers["spsearch-plan"] == "mirror", reply.headers.get("warning")
        return time.perf_counter() - began

    def searches(duration: float) -> list[float]:
        end, times = time.perf_counter() + duration, []
        while time.perf_counter() < end:
            times.append(search(dice.choice(examples)))
        return times

    write({number: document["text"] for number, document in enumerate(documents)})
    # Examples of about one length, so that the slowest search is not merely that of the longest text.
    by_length = sorted(range(len(documents)), key=lambda number: len(documents[number]["text"]))
    examples = by_length[len(documents) // 2 :][:50]
    updated = dice.sample(sorted(set(by_length) - set(examples)), updates)
    with serve(url, "--mirror", name, "--data", folder, "--measure", "related") as bridge:
        while bridge.send("GET", "/_spsearch/ready").status != 200:
            time.sleep(1)
        searches(STALL_SECONDS / 2)
        idle = searches(STALL_SECONDS)
        write({number: dice.choice(documents)["text"] for number in updated})
        busy = searches(STALL_SECONDS)
        [health] = bridge.send("GET", "/_spsearch/health").json()["mirrors"]
        assert health["lag"] < STALL_SECONDS, "the mirror has not copied the updates yet"
    cluster.request("DELETE", f"/{name}")
    median = statistics.median(idle)
    report(
        "an idle search, median", median * 1000, "ms", f"the slowest took {max(idle) / median:.1f} times that"
    )
    remark = f"{max(busy) / median:.1f} times the idle median, of {len(busy):,} searches"
    report(f"the slowest after {updates} updates", max(busy) * 1000, "ms", remark)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--url", help="a cluster to use, in place of a new local node")
    parser.add_argument("--data", type=Path, help="the folder of arxiv.jsonl.xz")
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--changes", type=int, default=7, help="how many changes to time")
    parser.add_argument("--analyzer", help="also time a first copy that counts terms by this one")
    parser.add_argument("--load-only", action="store_true", help="only load the index")
    parser.add_argument("--stalls-only", action="store_true", help="only measure searches during updates")
    given = parser.parse_args()
    with ExitStack() as stack:
        url = given.url or stack.enter_context(Node(heap="2g")).url
        cluster, folder = connect(url), Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not given.load_only:
            print(f"ng20 times {(share := min(given.scale, 1)):g}, through a bridge")
            stalls(url, list(scaled(load("ng20", given.data), share)), round(700 * share), folder / "bridge")
        if given.stalls_only:
            return
        name, held_out = loaded(url, given.scale, given.data)
        if given.load_only:
            return
        print(f"arxiv times {given.scale:g}")
        copies(cluster, name, folder, list(dict.fromkeys([None, given.analyzer])))
        mirror = stack.enter_context(spsearch.open(folder / "own"))
        mirror.sync()
        poll("an idle poll", mirror, 21)
        deletes(cluster, name, mirror)
        changes(cluster, name, mirror, [document["text"] for document in islice(held_out, given.changes)])


if __name__ == "__main__":
    main()
