"""Changes indices at random while their mirror's followers meet faults.

Followers are killed, their requests fail, they run out of disk or of open files, and their folder is damaged.

After each round one clean sync must give exactly what the cluster shows, and a fresh build's scores.

python -m benchmarks.faults --faults 1000
"""

import argparse
import logging
import os
import random
import resource
import shutil
import tempfile
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path

import spsearch
from spsearch.cluster import changes
from spsearch.mirroring import shard_reader, shard_sync, syncing
from spsearch.node import Node
from tests.mirroring.support import Site, only_reads, shrink, vectors
from tests.support.oracle import random_texts
from tests.support.proxy import Drop, Proxy, Reply

IDS = 150  # Few enough for the indices to share many.
FAILING = 0.06  # The share of requests that meet a fault.
FAULTS = ("kill", "kill", "lost request", "lost reply", "cut reply", "503", "500")
SHORTAGES = {"full disk": resource.RLIMIT_FSIZE, "no open files": resource.RLIMIT_NOFILE}
SCARCE = 3  # Bytes in a file, or open files. With no open files at all, even open sockets would fail.
DAMAGE = ("missing copy", "missing database", "overwritten database", "overwritten lock")
PIPELINE = {
    "response_processors": [
        {"truncate_hits": {"target_size": 3}},
        {"rename_field": {"field": "body", "target_field": "other", "ignore_missing": True}},
    ]
}


def follower(folder: Path, shortage: str | None, is_damaged: bool) -> None:
    # Small steps, so that a few hundred documents take many transactions and every level of digests.
    shard_reader._FIRST_PAGE = shard_sync._OUT_OF_ORDER = shard_sync._FAN_OUT = 4
    changes.PAGE = syncing.PAGE = shard_sync.PAGE = shard_sync._BUCKETS = 16

    def refuse_a_needless_copy(record: logging.LogRecord) -> bool:
        if "is being copied again" in record.getMessage() and not is_damaged:
            os._exit(3)
        return False

    logging.getLogger("spsearch").addFilter(refuse_a_needless_copy)
    with spsearch.open(folder) as mirror:
        with suppress(spsearch.ServerError, spsearch.NotFoundError), running_short(shortage) as begin:
            mirror.sync(progress=begin)
        while True:
            with suppress(spsearch.ServerError, spsearch.NotFoundError):
                mirror.sync()


@contextmanager
def running_short(shortage: str | None) -> Iterator[Callable[[int], None] | None]:
    """Yield a function that takes the resource away, from the middle of one sync until its end."""
    if shortage is None:
        yield None
        return
    usual = resource.getrlimit(kind := SHORTAGES[shortage])
    try:
        with suppress(spsearch.StorageError):
            yield lambda _: resource.setrlimit(kind, (SCARCE, usual[1]))
    finally:
        resource.setrlimit(kind, usual)


def damage(folder: Path, kind: str) -> None:
    for database in list(folder.glob("copy-*/index.sqlite")):
        if kind == "missing copy":
            shutil.rmtree(database.parent)
        elif kind == "missing database":
            database.unlink()
        elif kind == "overwritten database":
            for file in database.parent.glob("index.sqlite*"):
                file.write_bytes(b"damaged" * 1000)
    if kind == "overwritten lock":
        (folder / "sync.lock").write_bytes(b"damaged" * 1000)


class Application:
    """Each public method is one thing that a cluster's owners do."""

    def __init__(self, site: Site, dice: random.Random) -> None:
        self._site, self._dice, self._made, self._behind = site, dice, 0, []
        self._has_pipelines = "acknowledged" in site.rest(
            "PUT", f"_search/pipeline/{site.name}", PIPELINE, range(600)
        )
        site.search_options = "?search_pipeline=_none" * self._has_pipelines
        self.add_an_index()

    def act(self) -> str:
        often = [self.write, self.write, self.update, self.delete, self.delete_by_query, self.refresh]
        rarely = [self.add_an_index, self.drop_an_index, self.swap, self.make_again, self.shrink]
        (action := self._dice.choice(often if self._dice.random() < 0.9 else rarely))()
        return action.__name__

    def write(self) -> None:
        self._bulk([line for id in self._ids() for line in (self._to("index", id), {"body": self._text()})])

    def update(self) -> None:
        votes = {"doc": {"votes": self._dice.randrange(10**6)}}
        self._bulk([line for id in self._ids() for line in (self._to("update", id), votes)])

    def delete(self) -> None:
        self._bulk([self._to("delete", id) for id in self._ids()])

    def delete_by_query(self) -> None:
        query = {"query": {"term": {"body": f"w{self._dice.randrange(5, 60)}"}}}
        self._site.delete_by_query(query)

    def refresh(self) -> None:
        self._site.rest("POST", f"{self._site.name}/_refresh")

    def add_an_index(self) -> None:
        if len(self._behind) < 3:
            self._point([*self._behind, self._new()])

    def drop_an_index(self) -> None:
        self._point(self._behind[1:] or self._behind)

    def swap(self) -> None:
        self._point([*self._behind[1:], self._new()])

    def make_again(self) -> None:
        suffix = self._dice.choice(self._behind)
        self._site.rest("DELETE", self._site.name + suffix)
        self._new(suffix)
        self._site.point(*self._behind)

    def shrink(self) -> None:
        source, target = self._new(shards=3), f"-{self._made}-shrunk"
        shrink(self._site.rest, self._site.name + source, self._site.name + target)
        self._point([*self._behind[1:], target])

    def _new(self, suffix: str | None = None, shards: int | None = None) -> str:
        self._made += 1
        suffix = suffix or f"-{self._made}"
        pipeline = {"search.default_pipeline": self._site.name}
        settings = pipeline if self._dice.random() < 0.3 and self._has_pipelines else {}
        self._site.make(suffix, number_of_shards=shards or self._dice.randint(1, 3), **settings)
        self._bulk(
            [line for id in self._ids(80) for line in (self._to("index", id), {"body": self._text()})], suffix
        )
        return suffix

    def _point(self, suffixes: list[str]) -> None:
        self._site.point(*suffixes)
        for suffix in sorted(set(self._behind) - set(suffixes)):
            self._site.rest("DELETE", self._site.name + suffix)
        self._behind = suffixes

    def _bulk(self, lines: list[dict], suffix: str | None = None) -> None:
        index = self._site.name + (suffix or self._dice.choice(self._behind))
        self._site.rest("POST", f"{index}/_bulk?refresh={self._dice.choice(['true', 'false'])}", lines)

    def _ids(self, most: int = 30) -> list[int]:
        return self._dice.sample(range(IDS), self._dice.randint(1, most))

    def _to(self, action: str, id: int) -> dict:
        return {action: {"_id": f"d{id}"} | ({"routing": f"r{id % 5}"} if id % 2 else {})}

    def _text(self) -> str:
        return random_texts(1, self._dice.random())["d0"]


class Saboteur:
    def __init__(self, folder: Path, dice: random.Random) -> None:
        self._folder, self._dice, self._lock = folder, dice, threading.Lock()
        self._processes = get_context("forkserver")
        self._processes.set_forkserver_preload([follower.__module__, "spsearch.cluster.connect"])
        self.faults: Counter[str] = Counter()
        self.is_damaged = False
        """Whether the folder was damaged since the last clean sync. If not, no copy may be discarded."""
        self.due = threading.Event()
        """Set when a follower is to be killed."""

    def __call__(self, request, forward) -> Reply:
        with self._lock:
            fault = self._dice.choice(FAULTS) if self._dice.random() < FAILING else None
            self.faults.update([fault] if fault not in (None, "kill") else [])
        if fault == "lost request":
            raise Drop
        if fault in ("503", "500"):
            return Reply(int(fault), {"error": {"type": "exception", "reason": "injected"}})
        reply = only_reads(request, forward)
        if fault == "lost reply":
            raise Drop
        if fault == "kill":
            self.due.set()
        return Reply(reply.status, reply.data[: len(reply.data) // 2]) if fault == "cut reply" else reply

    def round(
        self,
        application: Application,
        actions: Counter[str],
        delay: float,
        followers: int,
        shortage: str | None,
    ) -> None:
        """The kill comes a moment after some reply, while the follower works on it."""
        arguments = [self._folder, shortage, self.is_damaged]
        running = [self._processes.Process(target=follower, args=arguments) for _ in range(followers)]

        def kill(process) -> None:
            self.due.wait(30)
            time.sleep(delay)
            process.kill()
            process.join()
            self.due.clear()

        self.due.clear()
        killer = threading.Thread(target=lambda: list(map(kill, running)))
        for process in running:
            process.start()
        killer.start()
        try:
            actions.update(application.act() for _ in range(3))
        finally:
            killer.join()
        assert all(process.exitcode == -9 for process in running), (
            "a follower died, or discarded a sound copy"
        )
        with self._lock:
            self.faults.update(["kill", shortage] * followers if shortage else ["kill"] * followers)


def compare(mirror: spsearch.Index, site: Site, folder: Path) -> None:
    """The fresh build shares no code with the following: it is an ordinary folder of what a search shows."""
    texts = site.texts()
    with spsearch.create(folder, analyzer="whitespace") as fresh:
        fresh.add({"id": id, "text": text} for id, text in texts.items())
        assert vectors(mirror) == vectors(fresh)
        for id in sorted(texts)[::40]:
            for measure in ("sp", "related"):
                ours, theirs = (index.like(id=id, measure=measure) for index in (mirror, fresh))
                assert [hit.id for hit in ours] == [hit.id for hit in theirs]
                assert all(
                    abs(a.score - b.score) <= 1e-9 * b.score for a, b in zip(ours, theirs, strict=True)
                )
    hits = site.hits()
    refs = mirror.engine.refs(texts)
    held = {refs[id]: document for id, document in mirror.documents()}
    assert held == {(hit["_index"], hit["_id"], hit.get("_routing")): hit["_source"] for hit in hits}


def run(site: Site, faults: int, seed: int) -> tuple[Counter[str], Counter[str], int]:
    """Return the faults, the changes and the number of comparisons. Any difference raises."""
    dice, actions, comparisons = random.Random(seed), Counter[str](), 0
    application = Application(site, random.Random(seed))
    saboteur, mirror = Saboteur(site.folder, random.Random(seed)), site.mirror()
    while saboteur.faults.total() < faults:
        site.proxy.intercept = saboteur
        saboteur.is_damaged = dice.random() < 0.2
        if saboteur.is_damaged:
            mirror.close()
            damage(site.folder, kind := dice.choice(DAMAGE))
            saboteur.faults.update([kind])
            mirror = site.open()
        for _ in range(dice.randint(1, 3)):  # Some followers start from what a killed one left.
            actions.update([application.act()])
            followers, shortage = dice.choice([1, 1, 2]), dice.choice([None, None, *SHORTAGES])
            saboteur.round(application, actions, dice.uniform(0, 0.02), followers, shortage)
        site.proxy.intercept = only_reads
        site.proxy.requests.clear()
        application.refresh()
        mirror.sync()
        with tempfile.TemporaryDirectory() as folder:
            compare(mirror, site, Path(folder))
        comparisons += 1
    return saboteur.faults, actions, comparisons


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--url", help="a cluster to use, in place of a new local node")
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument(
        "--seed", type=int, default=0, help="chooses the changes and faults, but not their timing"
    )
    given = parser.parse_args()
    with ExitStack() as stack:
        url = given.url or stack.enter_context(Node()).url
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "mirror"
        site = Site(f"{url}/faults-{uuid.uuid4().hex[:8]}", stack.enter_context(Proxy(url)), folder)
        stack.callback(site.close)
        faults, actions, comparisons = run(site, given.faults, given.seed)
    print(f"{faults.total():,} faults: {dict(faults)}")
    print(f"{actions.total():,} changes: {dict(actions)}")
    print(f"All {comparisons:,} comparisons with a fresh build agreed.")


if __name__ == "__main__":
    main()
