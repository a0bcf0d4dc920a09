"""Loads a JSON Lines file into a server, plainly or with spsearch, each in a process of its own."""

import multiprocessing
import statistics
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import orjson
from opensearchpy import OpenSearch

import spsearch
from spsearch.cluster.bulk import in_requests
from spsearch.opensearch.writing.transaction import PAUSED_REFRESH


@dataclass(frozen=True)
class Load:
    seconds: float
    peak_megabytes: float
    disk_megabytes: float


@contextmanager
def both(url: str, name: str, file: Path, shards: int, turns: int = 1) -> Iterator[list[tuple[Load, Load]]]:
    """Make NAME-plain and NAME in turns. The last two stay until the block ends."""
    pairs = []
    try:
        for _ in range(turns):
            drop(url, name)
            plain = load(url, f"{name}-plain", file, shards, plain=True)
            pairs.append((plain, load(url, name, file, shards, plain=False)))
        yield pairs
    finally:
        drop(url, name)


def report(pairs: Sequence[tuple[Load, Load]]) -> None:
    ratios = [sp.seconds / plain.seconds for plain, sp in pairs]
    turns = ", ".join(f"{sp.seconds:.1f} s / {plain.seconds:.1f} s" for plain, sp in pairs)
    print(f"indexing   {turns}: median {statistics.median(ratios):.2f}")
    theirs, ours = (each.disk_megabytes for each in pairs[-1])
    print(f"disk       {ours:.0f} MB / {theirs:.0f} MB = {ours / theirs:.2f}")
    print(f"client     {max(sp.peak_megabytes for _, sp in pairs):.0f} MB at its peak", flush=True)


def load(url: str, name: str, file: Path, shards: int, *, plain: bool) -> Load:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak = pool.submit(_timed, url, name, file, shards, plain).result()
    return Load(seconds, peak, settled_megabytes(connect(url), name if plain else f"{name},spsearch.{name}"))


def connect(url: str) -> OpenSearch:
    return OpenSearch(url, timeout=600)


def drop(url: str, name: str) -> None:
    connect(url).indices.delete(index=f"{name},{name}-plain,spsearch.{name}", ignore_unavailable=True)


def settled_megabytes(client: OpenSearch, indices: str) -> float:
    """Wait for the merges that the server starts by itself, and force none."""
    while True:
        client.indices.flush(index=indices)
        if not client.indices.stats(index=indices, metric="merge")["_all"]["total"]["merges"]["current"]:
            break
        time.sleep(0.5)
    client.indices.refresh(index=indices)
    client.indices.flush(index=indices, force=True)
    segments = client.cat.segments(index=indices, format="json", bytes="b")
    return sum(int(s["size"]) for s in segments if s["prirep"] == "p" and s["searchable"] == "true") / 1e6


def _timed(url: str, name: str, file: Path, shards: int, plain: bool) -> tuple[float, float]:
    began = time.perf_counter()
    with file.open("rb") as lines:
        documents = map(orjson.loads, lines)
        if plain:
            _plain(connect(url), name, documents, shards)
        else:
            spsearch.create(f"{url}/{name}", shards=shards).add(documents)
    seconds = time.perf_counter() - began
    # Not ru_maxrss, which a child inherits from its parent.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return seconds, int(peak.split()[1]) / 1e3


def _plain(client: OpenSearch, name: str, documents, shards: int) -> None:
    """The leanest load of the same text: the standard analyzer, and spsearch's requests and refreshes."""
    fields = {"id": {"type": "keyword"}, "label": {"type": "keyword"}, "text": {"type": "text"}}
    settings = {"number_of_shards": shards, "number_of_replicas": 0, "refresh_interval": PAUSED_REFRESH}
    client.indices.create(index=name, body={"settings": settings, "mappings": {"properties": fields}})
    items = (b"%b\n%b\n" % (orjson.dumps({"index": {"_id": d["id"]}}), orjson.dumps(d)) for d in documents)
    for batch in in_requests(items, len):
        if client.bulk(index=name, body=b"".join(batch), filter_path="errors")["errors"]:
            raise SystemExit("The plain load failed.")
    client.indices.refresh(index=name)
    client.indices.put_settings(index=name, body={"refresh_interval": None})
