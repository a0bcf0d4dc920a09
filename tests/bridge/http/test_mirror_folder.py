"""A user's own folder behind the bridge: readiness, metrics, and workers that die."""

import os
import signal
import subprocess
import sys
import threading
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count

import psutil
import pytest
import urllib3

import spsearch
from spsearch.ranking.measures import MEASURES
from tests.bridge.ranking.mirrored.support import FIELDS, assert_best, like, mirrored, plan_of
from tests.bridge.support import ranked, serve
from tests.mirroring.support import Site, cut
from tests.support.oracle import random_texts
from tests.support.proxy import Proxy
from tests.support.rest import run_cli
from tests.support.waiting import eventually

CLIENTS = 4
ALONE = {"connection": "close"}  # So that any worker may get the next request.


@pytest.fixture
def site(server_url, tmp_path):
    with (
        Proxy(server_url) as proxy,
        closing(Site(f"{server_url}/t{uuid.uuid4().hex[:12]}", proxy, tmp_path / "news.mirror")) as site,
    ):
        texts = random_texts(120)
        documents = {id: {"title": text[-8:], "body": text} for id, text in texts.items()}
        site.make("", documents, FIELDS, number_of_shards=2)
        site.mirror(["body", "title^3"], measure="related")
        yield site


def query(example):
    return {"query": like(example, ["body", "title^3"])}


def best(site, id):
    return [(hit.id, hit.score) for hit in site.opened[0].like(id=id, k=200)]


def reason(bridge):
    response = bridge.send("GET", "/_spsearch/ready")
    assert response.json()["ready"] == (response.status == 200) and response.status in (200, 503)
    return response.json().get("reason", "")


def test_the_folder_ranks_from_the_first_search_and_readiness_waits_for_every_mirror(site, tmp_path):
    later = f"{site.name}-later"
    arguments = "--mirror-folder", site.folder, "--mirror", later, "--data", tmp_path / "data"
    with serve(site.proxy.url, *arguments) as bridge:
        assert f"{site.name} is ranked by related, which finds {MEASURES['related'].question}" in bridge.log
        assert f"{later} is ranked by sp, which finds {MEASURES['sp'].question}" in bridge.log
        eventually(lambda: f"{site.name} " not in reason(bridge), 180)  # The kernels may need compiling.
        assert_best(mirrored(bridge, site.name, query({"_id": "d3"})), best(site, "d3"))

        assert later in reason(bridge) and bridge.send("GET", "/_spsearch/health").status == 200
        assert bridge.metric("spsearch_mirror_state", index=later, state="failed") == 1
        site.make("-later", {"a": "red fox"})
        eventually(bridge.is_ready, 180)  # No search was needed.

        assert (
            bridge.metric("spsearch_mirror_state")
            == bridge.metric("spsearch_mirror_state", state="ready")
            == 2
        )
        assert bridge.metric("spsearch_mirror_documents", index=site.name) == 120
        assert bridge.metric("spsearch_mirror_size_bytes", index=site.name) > 10_000
        assert 0 < bridge.metric("spsearch_mirror_lag_seconds", index=site.name) < 60

        site.proxy.intercept = cut
        assert "cluster does not answer" in reason(bridge)
        site.proxy.intercept = None
        eventually(bridge.is_ready)
        bridge.process.terminate()
        assert bridge.process.wait(60) == 0
    with spsearch.open(site.folder) as kept:
        assert len(kept) == 120


def test_killed_workers_are_replaced_and_cost_only_the_requests_in_flight(site):
    wanted = {f"d{n}": best(site, f"d{n}") for n in range(10)}
    stop, outcomes = threading.Event(), []

    def keep_asking(bridge):
        for n in count():
            if stop.is_set():
                return
            id = f"d{n % 10}"
            try:
                response = bridge.post(site.name, query({"_id": id}), headers=ALONE)
            except urllib3.exceptions.ProtocolError:  # A refused connection is another error.
                outcomes.append("cut")
                continue
            assert plan_of(response) == "mirror", response.headers
            assert_best(response.json(), wanted[id])
            outcomes.append("right")

    def workers(bridge):
        return {
            each.pid for each in psutil.Process(bridge.process.pid).children() if each.status() != "zombie"
        }

    with serve(site.proxy.url, "--mirror-folder", site.folder, "--workers", 2) as bridge:
        eventually(
            lambda: all(
                bridge.send("GET", "/_spsearch/ready", headers=ALONE).status == 200 for _ in range(8)
            ),
            180,
        )
        first = workers(bridge)
        assert len(first) == 2
        with ThreadPoolExecutor(CLIENTS) as pool:
            running = [pool.submit(keep_asking, bridge) for _ in range(CLIENTS)]
            try:
                for pid in first:  # One of the two is the follower.
                    os.kill(pid, signal.SIGKILL)
                    eventually(lambda pid=pid: len(workers(bridge) - {pid}) == 2, 120)
                    eventually(
                        lambda: (
                            any(each.done() for each in running)
                            or all(f"[{p}] POST" in bridge.log for p in workers(bridge))
                        ),
                        120,
                    )
            finally:
                stop.set()
            for each in running:
                each.result()
        seen = Counter(outcomes)
        assert seen["right"] and seen["cut"] <= CLIENTS * len(first)
        # The dead workers' searches still count, whichever worker is asked.
        assert seen["right"] <= bridge.metric("spsearch_searches_total", plan="mirror") <= len(outcomes)
        assert bridge.metric("spsearch_mirror_documents") == 120

        site.write({"new": "unheard"})
        eventually(
            lambda: all(
                ranked(mirrored(bridge, site.name, query("unheard"), headers=ALONE)) for _ in range(8)
            )
        )
        last = [psutil.Process(pid) for pid in workers(bridge)]
    # The parent has been killed, and no worker outlives it.
    eventually(lambda: not any(each.is_running() and each.status() != "zombie" for each in last), 60)


def test_workers_stop_together(server_url):
    with serve(server_url, "--workers", 2) as bridge:
        workers = psutil.Process(bridge.process.pid).children()
        bridge.process.terminate()
        assert bridge.process.wait(60) == 0
        assert len(workers) == 2 and not any(each.is_running() for each in workers)


STOPPED_WHILE_FORKING = """import os, signal, time
from spsearch.listener import until_stopped
from spsearch.listener.workers import supervise
os.register_at_fork(after_in_child=lambda: (os.kill(os.getpid(), signal.SIGTERM), time.sleep(0.05)))
with until_stopped():
    supervise(1, lambda on_start: print("served", flush=True), print, list)"""


def test_a_worker_that_is_told_to_stop_during_its_fork_stops():
    done = subprocess.run([sys.executable, "-c", STOPPED_WHILE_FORKING], capture_output=True, text=True)
    assert not done.stdout and "ended while it was starting" in done.stderr
    assert "KeyboardInterrupt" not in done.stderr


@pytest.mark.parametrize("workers", [1, 2])
def test_a_folder_that_is_no_mirror_is_refused_once(server_url, tmp_path, workers):
    done = run_cli("serve", server_url, "--port", 0, "--mirror-folder", tmp_path, "--workers", workers)
    assert done.returncode and not done.stdout and "Traceback" not in done.stderr
    assert done.stderr.count("error: ") == 1 and str(tmp_path) in done.stderr
