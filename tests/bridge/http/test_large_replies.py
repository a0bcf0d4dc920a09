"""A large JSON reply is streamed if it cannot hold our field, and is never held whole."""

import gzip
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import spsearch
from tests.bridge.replies.test_own_field import OURS
from tests.bridge.support import error_of, serve, warnings_of

MIB = 2**20


class Cluster(BaseHTTPRequestHandler):
    """Only the index `ours` has our field. Any search gets the server's `reply`."""

    def do_HEAD(self):
        self.answer([])

    def do_GET(self):
        if "/_field_caps" in self.path:
            fields = {} if self.path.startswith("/plain/") else {"spsearch.digest": {}}
            self.answer([json.dumps({"fields": fields}).encode()])
        else:
            self.answer(self.server.reply, self.server.encoding, self.server.length)

    def answer(self, chunks, encoding="identity", length=None):
        self.send_response_only(200)
        self.send_header("content-type", "application/json")
        self.send_header("content-encoding", encoding)
        if length:
            self.send_header("content-length", length)
        self.end_headers()
        for chunk in chunks:
            self.wfile.write(chunk)


@pytest.fixture(scope="module")
def pair():
    with ThreadingHTTPServer(("127.0.0.1", 0), Cluster) as cluster:
        threading.Thread(target=cluster.serve_forever, args=(0.02,), daemon=True).start()
        with serve(f"http://127.0.0.1:{cluster.server_port}") as bridge:
            yield cluster, bridge
        cluster.shutdown()


def get(pair, index, chunks, encoding="identity", length=None, **options):
    cluster, bridge = pair
    cluster.reply, cluster.encoding, cluster.length = chunks, encoding, length
    return bridge.send("GET", f"/{index}/_search", headers={"accept-encoding": "gzip"}, **options)


def hits(megabytes, last=(), **source):
    hit = json.dumps({"_index": "a", "_source": {"text": "x" * 10_000, **source}}).encode()
    return b'{"hits":{"hits":[%b]}}' % b",".join(
        [hit] * (megabytes * 100) + [json.dumps(dict(last)).encode()]
    )


def peak_memory(bridge):
    status = Path(f"/proc/{bridge.process.pid}/status")
    if not status.exists():
        pytest.skip("this system does not show a process's peak memory")
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024


def test_it_is_streamed_from_an_index_without_our_field(pair):
    data, received = hits(4), threading.Event()

    def halves():
        yield data[: 2 * MIB]
        yield data[2 * MIB :] if received.wait(60) else b""

    response = get(pair, "plain", halves(), preload_content=False)
    start = response.read(MIB)
    received.set()
    assert start + response.read() == data


@pytest.mark.parametrize("index", ["plain", "ours"])
@pytest.mark.parametrize("encoding", ["identity", "gzip"])
def test_it_is_never_held_whole(pair, index, encoding):
    data, before = hits(80, spsearch=OURS) if index == "ours" else hits(80), peak_memory(pair[1])
    response = get(pair, index, [gzip.compress(data, 1) if encoding == "gzip" else data], encoding)
    is_clean = response.data == hits(80)
    assert is_clean and peak_memory(pair[1]) - before < 30 * MIB


def test_our_field_goes_even_from_the_last_hit_and_from_an_index_that_does_not_map_it(pair):
    last = get(pair, "ours", [hits(3, {"_source": {"spsearch": OURS}})])
    assert last.json()["hits"]["hits"][-1] == {"_source": {}}
    assert b"spsearch" not in get(pair, "plain", [hits(3, spsearch=OURS)]).data


@pytest.mark.parametrize("says_length", [False, True])
def test_the_whole_first_mebibyte_is_searched_for_our_field(pair, says_length):
    data = b'{"padding":"%b","rest":%b}' % (b"x" * (MIB // 2), hits(2, spsearch=OURS))
    assert b"spsearch" not in get(pair, "plain", [data], length=len(data) * says_length).data


def test_what_only_a_parser_can_clean_is_bounded_too(pair):
    part, aside = {"_source": {"spsearch": {"size": 2}}}, {"_source": {"spsearch": {"aside": {"pay": 1}}}}
    assert get(pair, "ours", [hits(3, part)]).json() == json.loads(hits(3, {"_source": {}}))
    assert "may show parts" in warnings_of(get(pair, "ours", [hits(20, part)]))
    assert "fewer documents" in error_of(get(pair, "ours", [hits(20, aside)]), 400)


def test_a_real_server_gives_every_document_as_it_was_written(news, server_url, new_name):
    name = new_name()
    documents = [{"id": str(n), "text": f"w{n} " + "long " * 4000} for n in range(100)]
    with spsearch.create(f"{server_url}/{name}") as index:
        index.add(documents)
        wanted = dict(index.documents())
    for query, headers in ("", {}), ("?pretty", {"accept-encoding": "gzip"}):
        response = news.bridge.post(name, {"size": 100}, query, headers=headers)
        assert len(response.data) > MIB and b"spsearch" not in response.data
        assert {hit["_id"]: hit["_source"] for hit in response.json()["hits"]["hits"]} == wanted
