"""Searches a second through `serve --mirror-folder`, against the default more_like_this sent straight.

    python -m benchmarks.bridge
    python -m benchmarks.bridge --url http://localhost:9200 --mirrors DIR --corpus bbc

With --url and --mirrors the indices and their mirrors stay, and the next run uses them again. Every search
is for the 10 documents most like a stored one, with their sources and the total. Exits 1 if a target is
missed or an answer is not the library's.
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from itertools import cycle
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import orjson
import psutil

import spsearch
from benchmarks import corpora
from benchmarks.mirror import FIELDS, bulk, loaded
from spsearch.cluster.connect import connect
from spsearch.node import Node

ROUNDS = 4  # The two sides take turns, so that a slow spell of the machine hits both.
CHECKED = 5


class Row(NamedTuple):
    corpus: str
    measure: str
    clients: int
    workers: int
    target: float


ROWS = (
    Row("bbc", "sp", 1, 1, 0.6),
    Row("arxiv", "sp", 1, 1, 2),
    Row("arxiv", "sp", 8, 2, 2),
    Row("arxiv", "learned", 1, 1, 1),
)


def index_of(url: str, corpus: str, scale: float, data: Path | None) -> str:
    if corpus == "arxiv":
        return loaded(url, scale, data)[0]
    cluster, name = connect(url), f"benchmark-{corpus}"
    if "count" not in cluster.request("GET", f"/{name}/_count", allow=[404]):
        cluster.request(
            "PUT", f"/{name}", {"mappings": {"properties": FIELDS}, "settings": {"number_of_replicas": 0}}
        )
        pairs = (({"index": {"_id": each.pop("id")}}, each) for each in corpora.load(corpus, data))
        bulk(cluster, name, (line for pair in pairs for line in pair), refresh="true")
    return name


def search(connection: HTTPConnection, path: str, id: str) -> bytes:
    body = orjson.dumps({"query": {"more_like_this": {"fields": ["text"], "like": {"_id": id}}}})
    connection.request("POST", path, body, {"content-type": "application/json"})
    response = connection.getresponse()
    data, plan = response.read(), response.getheader("spsearch-plan")
    assert response.status == 200 and plan == ("mirror" if "ranking=" in path else None), response.headers
    return data


def connection_to(url: str) -> closing[HTTPConnection]:
    return closing(HTTPConnection(urlsplit(url).netloc, timeout=120))


def rate(url: str, path: str, ids: Iterator[str], clients: int, seconds: float) -> float:
    def keep_asking(_: int) -> int:
        done = 0
        with connection_to(url) as connection:
            while time.perf_counter() < began + seconds:
                search(connection, path, next(ids))
                done += 1
        return done

    began = time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        return sum(pool.map(keep_asking, range(clients))) / (time.perf_counter() - began)


@contextmanager
def serve(url: str, folder: Path, workers: int) -> Iterator[tuple[str, list[psutil.Process]]]:
    command = [sys.executable, "-m", "spsearch", "serve", url, "--port", "0", "--mirror-folder", folder]
    command += ["--workers", str(workers)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            bridge, end, in_a_row = process.stdout.readline().strip(), time.monotonic() + 600, 0
            while in_a_row < 5 * workers:  # Any worker may answer.
                assert time.monotonic() < end, "the bridge never became ready"
                with connection_to(bridge) as connection:
                    connection.request("GET", "/_spsearch/ready")
                    in_a_row = in_a_row + 1 if connection.getresponse().status == 200 else 0
                time.sleep(0.1)
            parent = psutil.Process(process.pid)
            yield bridge, parent.children() or [parent]
        finally:
            process.terminate()


def measure(row: Row, url: str, name: str, mirror: spsearch.Index, ids: list[str], seconds: float) -> bool:
    with serve(url, Path(mirror.target), row.workers) as (bridge, processes):
        sides = (url, f"/{name}/_search"), (bridge, f"/{name}/_search?ranking={row.measure}")
        with connection_to(bridge) as connection:
            for id in ids[-CHECKED:]:
                hits = orjson.loads(search(connection, sides[1][1], id))["hits"]["hits"]
                for hit, right in zip(hits, mirror.like(id=id, measure=row.measure), strict=True):
                    assert math.isclose(hit["_score"], right.score, rel_tol=1e-5), f"a wrong answer for {id}"
        examples, rates = [cycle(ids), cycle(ids)], [0.0, 0.0]
        for side in 0, 1:  # Java's compiler needs this long.
            rate(*sides[side], examples[side], row.clients, seconds / 2)
        before = [sum(each.cpu_times()[:2]) for each in processes]
        for side in [0, 1, 1, 0] * (ROUNDS // 2):
            rates[side] += rate(*sides[side], examples[side], row.clients, seconds / ROUNDS) / ROUNDS
        spent = sum(sum(each.cpu_times()[:2]) for each in processes) - sum(before)
    ratio = rates[1] / rates[0]
    print(
        f"{row.corpus:<8}{row.measure:<9}{row.clients:>7}{row.workers:>9}{rates[0]:>10.0f}{rates[1]:>8.0f}"
        f"{ratio:>7.2f}{row.target:>8g}{spent / (rates[1] * seconds) * 1e3:>17.1f}"
        + ("" if ratio >= row.target else "  MISSED"),
        flush=True,
    )
    return ratio >= row.target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--url", help="a cluster; one is started unless given")
    parser.add_argument("--data", type=Path, help="the folder of the corpora")
    parser.add_argument("--mirrors", type=Path, help="where the mirrors go; a temporary folder unless given")
    parser.add_argument("--corpus", action="append", choices=["bbc", "arxiv"], help="both unless given")
    parser.add_argument("--measure", action="append", choices=["sp", "learned"], help="both unless given")
    parser.add_argument("--scale", type=float, default=1, help="of arxiv")
    parser.add_argument("--seconds", type=float, default=12, help="for each side of each row")
    arguments = parser.parse_args()
    passed = []
    with ExitStack() as stack:
        url = arguments.url or stack.enter_context(Node(heap="2g")).url
        folder = arguments.mirrors or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        print("corpus  measure  clients  workers  built-in  bridge  ratio  target  bridge's CPU, ms")
        for corpus in arguments.corpus or ["bbc", "arxiv"]:
            name = index_of(url, corpus, arguments.scale, arguments.data)
            with spsearch.mirror(f"{url}/{name}", folder / name, "text") as mirror:
                hits = connect(url).search(
                    name,
                    {
                        "size": 10_000,
                        "_source": False,
                        "query": {"function_score": {"random_score": {"seed": 1, "field": "_seq_no"}}},
                    },
                )
                ids = [hit["_id"] for hit in hits["hits"]["hits"]]
                for row in ROWS:
                    if row.corpus == corpus and row.measure in (arguments.measure or [row.measure]):
                        if row.measure == "learned" and not mirror.engine.settings.learned:
                            mirror.learn(label_field="label")
                        passed.append(measure(row, url, name, mirror, ids, arguments.seconds))
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
