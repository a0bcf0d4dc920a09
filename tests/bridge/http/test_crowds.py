"""Traffic that only passes through, however slow, delays neither ranked searches nor the bridge's probes."""

import gzip
import http.client
import json
import resource
import socket
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import psutil
import pytest

from spsearch.bridge.upstream import PARALLEL
from tests.bridge.ranking.mirrored.support import built, like, mirrored
from tests.bridge.support import error_of, ranked, serve
from tests.mirroring.support import Site
from tests.support.oracle import random_texts
from tests.support.proxy import Proxy, Reply
from tests.support.waiting import eventually

FILES = 1024
CONNECTIONS = FILES * 3 // 8
LANE = 128  # Requests of one kind that are passed on at once, with so many files.


def limit_files():
    resource.setrlimit(resource.RLIMIT_NOFILE, (FILES, FILES))


@pytest.fixture(scope="module")
def crowded(server_url, tmp_path_factory):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4 * FILES), hard))  # For the test's own sockets.
    with Proxy(server_url) as proxy:
        site = Site(f"{server_url}/t{uuid.uuid4().hex[:12]}", proxy, tmp_path_factory.mktemp("mirrors"))
        site.make("", random_texts(50))
        arguments = "--mirror", site.name, "--data", site.folder, "--timeout", 300
        with closing(site), serve(proxy.url, *arguments, preexec_fn=limit_files) as bridge:
            built(bridge, site.name, like("w1"))
            yield bridge, site


def connect(bridge, stack, sent=b""):
    address = urlsplit(bridge.url)
    connection = stack.enter_context(socket.create_connection((address.hostname, address.port), 60))
    connection.sendall(sent)
    return connection


def accepted(bridge):
    sockets, port = psutil.Process(bridge.process.pid).net_connections(), urlsplit(bridge.url).port
    return sum(each.laddr.port == port for each in sockets if each.raddr)


def assert_serves(bridge, site):
    assert ranked(mirrored(bridge, site.name, {"query": like("w1")}))
    for route in "health", "ready", "metrics":
        assert bridge.send("GET", f"/_spsearch/{route}").status == 200


def test_slow_uploads_delay_no_search(crowded):
    bridge, site = crowded
    start = b"POST /_bulk HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\ncontent-length: 9\r\n\r\n{"
    with ExitStack() as stack:
        for _ in range(LANE):
            connect(bridge, stack, start)
        eventually(lambda: psutil.Process(bridge.process.pid).num_threads() > LANE)  # Each upload has one.
        assert_serves(bridge, site)
        assert bridge.search(site.name, {})["hits"]["total"]["value"]
        assert "Try again" in error_of(bridge.send("POST", "/_bulk", [{}]), 429)
    eventually(lambda: bridge.send("POST", "/_bulk", [{}]).status == 400)


def test_slow_answers_delay_no_ranked_search(crowded):
    bridge, site = crowded
    waiting, over = [], threading.Event()

    def hold(request, forward):
        if "slow" not in request.path:
            return forward()
        waiting.append(request)
        over.wait(300)
        return Reply(200, {})

    site.proxy.intercept = hold
    with ExitStack() as stack:
        stack.callback(over.set)
        held = [connect(bridge, stack, b"GET /slow/_search HTTP/1.1\r\nhost: a\r\n\r\n") for _ in range(LANE)]
        eventually(lambda: len(waiting) == LANE)
        assert_serves(bridge, site)
        error_of(bridge.send("GET", "/slow/_search"), 429)
        over.set()
        assert {each.recv(12) for each in held} == {b"HTTP/1.1 200"}


@pytest.mark.parametrize("crowd", [PARALLEL + 20, CONNECTIONS + 20])
def test_ranked_searches_wait_their_turn_and_delay_no_other_search(crowded, crowd):
    bridge, site = crowded
    body, over = json.dumps({"query": like("w1")}).encode(), threading.Event()
    head = b"POST /slow/_search HTTP/1.1\r\nhost: a\r\nconnection: close\r\ncontent-length: %d\r\n\r\n"

    def hold(request, forward):
        return over.wait(300) and Reply(404, {}) if "slow" in request.path else forward()

    site.proxy.intercept = hold
    with ExitStack() as stack:
        stack.callback(over.set)
        waiting = [connect(bridge, stack, head % len(body) + body) for _ in range(crowd)]
        eventually(lambda: accepted(bridge) >= min(crowd, CONNECTIONS - 1))
        if crowd < CONNECTIONS:  # A new connection is read after those of the crowd.
            other = stack.enter_context(
                closing(http.client.HTTPConnection(urlsplit(bridge.url).netloc, timeout=60))
            )
            headers = {"content-type": "application/json", "content-encoding": "gzip"}
            other.request("POST", f"/{site.name}/_search", gzip.compress(b"{}"), headers)
            assert other.getresponse().status == 200
        over.set()
        assert {each.recv(10) for each in waiting} == {b"HTTP/1.1 4"}  # None was cut.


@pytest.mark.parametrize(
    "sent",
    [b"", b"GET / HT", b"POST /a/_search HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\n{"],
    ids=["silent", "half a request line", "half a search"],
)
def test_idle_connections_leave_the_mirror_its_files(crowded, sent):
    bridge, site = crowded
    arrived, over, word = threading.Event(), threading.Event(), f"new{len(sent)}"

    def hold(request, forward):
        if request.path == "/_cat/health":
            arrived.set()
            over.wait(300)
        return forward()

    site.proxy.intercept = hold
    with ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        stack.callback(over.set)
        oldest = pool.submit(bridge.send, "GET", "/_cat/health")
        assert arrived.wait(60)
        for _ in range(FILES + 6):
            connect(bridge, stack, sent)
        with closing(http.client.HTTPConnection(urlsplit(bridge.url).netloc, timeout=60)) as newest:
            newest.request("GET", "/_spsearch/health")
            assert newest.getresponse().status == 200
        assert psutil.Process(bridge.process.pid).num_fds() < FILES * 3 / 4
        site.write({word: word})
        eventually(lambda: ranked(mirrored(bridge, site.name, {"query": like(word)})))
        over.set()
        assert oldest.result().status == 200
    assert "cannot be kept" not in bridge.log
