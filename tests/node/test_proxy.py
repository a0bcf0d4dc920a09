import gzip
import http.client
import json
import ssl
import uuid
from contextlib import closing

import pytest
import trustme
import urllib3

from tests.support.proxy import Drop, Proxy, Reply
from tests.support.rest import Rest


@pytest.fixture
def index(server_url):
    name = f"proxy-{uuid.uuid4().hex}"
    Rest(server_url)("PUT", name)
    yield name
    Rest(server_url).drop(name)


def test_one_connection_carries_head_compressed_and_chunked_requests(server_url, index):
    headers = {"Content-Type": "application/json"}
    requests = [
        ("HEAD", f"/{index}", None, {}),
        ("PUT", f"/{index}/_doc/1", gzip.compress(b'{"n":1}'), {**headers, "Content-Encoding": "gzip"}),
        ("PUT", f"/{index}/_doc/1", iter([b'{"n"', b":2}"]), headers),
        ("GET", f"/{index}/_source/1", None, {"Accept-Encoding": "gzip"}),
    ]
    with Proxy(server_url) as proxy, closing(http.client.HTTPConnection(proxy.url.split("/")[2])) as client:
        replies, sockets = [], set()
        for request in requests:
            client.request(*request)
            sockets.add(client.sock)
            reply = client.getresponse()
            replies.append((reply.status, reply.read()))
    assert [status for status, _ in replies] == [200, 201, 200, 200]
    assert json.loads(replies[-1][1]) == {"n": 2}
    assert len(sockets) == 1
    assert [request.body for request in proxy.requests] == [b"", b'{"n":1}', b'{"n":2}', b""]
    assert proxy.requests[1].headers["content-encoding"] == "gzip"


@pytest.mark.parametrize("forwarded", [False, True])
def test_a_drop_loses_the_request_or_only_its_reply(server_url, index, forwarded):
    def drop(request, forward):
        if forwarded:
            forward()
        raise Drop

    with Proxy(server_url, intercept=drop) as proxy, pytest.raises(urllib3.exceptions.ProtocolError):
        urllib3.request("PUT", f"{proxy.url}/{index}/_doc/1", json={"n": 1}, retries=False)
    assert Rest(server_url)("GET", f"{index}/_doc/1", ok=[404])["found"] is forwarded


def test_an_intercept_can_change_a_reply(server_url):
    with Proxy(server_url, intercept=lambda _, forward: Reply(429, forward().json()["version"])) as proxy:
        reply = urllib3.request("GET", proxy.url)
    assert (reply.status, reply.json()) == (429, Rest(server_url)("GET", "")["version"])


def test_a_failure_in_an_intercept_reaches_the_test(server_url):
    with (
        pytest.raises(ZeroDivisionError),
        Proxy(server_url, intercept=lambda *_: 1 / 0) as proxy,
        pytest.raises(urllib3.exceptions.ProtocolError),
    ):
        urllib3.request("GET", proxy.url, retries=False)


def test_tls_and_a_prefix(server_url):
    authority = trustme.CA()
    serving, trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").configure_cert(serving)
    authority.configure_trust(trusting)
    with (
        Proxy(server_url, tls=serving, prefix="/search") as proxy,
        urllib3.PoolManager(ssl_context=trusting) as pool,
    ):
        with pytest.raises(urllib3.exceptions.SSLError):
            urllib3.request("GET", proxy.url, retries=False)
        assert "version" in pool.request("GET", proxy.url).json()
        assert pool.request("GET", proxy.url.removesuffix("/search")).status == 404
        assert pool.request("GET", f"{proxy.url}es").status == 404
