"""Loads a JSON Lines file into a server, plainly or with spsearch, each in a process of its own."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import orjson
from opensearchpy import OpenSearch

import spsearch
from spsearch.model.batches import batched
from spsearch.opensearch.bulk import MOST_BYTES, MOST_ITEMS


@dataclass(frozen=True)
class Load:
    seconds: float
    peak_megabytes: float
    disk_megabytes: float


def load(url: str, name: str, file: Path, shards: int, *, plain: bool) -> Load:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak = pool.submit(_timed, url, name, file, shards, plain).result()
    indices = name if plain else f"{name},spsearch.{name}"
    return Load(seconds, peak, settled_megabytes(OpenSearch(url, timeout=600), indices))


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
            _plain(OpenSearch(url, timeout=600), name, documents, shards)
        else:
            spsearch.create(f"{url}/{name}", shards=shards).add(documents)
    seconds = time.perf_counter() - began
    # Not ru_maxrss, which a child inherits from its parent.
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return seconds, int(peak.split()[1]) / 1e3


def _plain(client: OpenSearch, name: str, documents, shards: int) -> None:
    """The leanest load of the same text: the standard analyzer, and requests as large as spsearch's."""
    fields = {"id": {"type": "keyword"}, "label": {"type": "keyword"}, "text": {"type": "text"}}
    settings = {"number_of_shards": shards, "number_of_replicas": 0}
    client.indices.create(index=name, body={"settings": settings, "mappings": {"properties": fields}})
    items = (b"%b\n%b\n" % (orjson.dumps({"index": {"_id": d["id"]}}), orjson.dumps(d)) for d in documents)
    for batch in batched(items, MOST_ITEMS, size=len, most_size=MOST_BYTES):
        if client.bulk(index=name, body=b"".join(batch), filter_path="errors")["errors"]:
            raise SystemExit("The plain load failed.")
    client.indices.refresh(index=name)
