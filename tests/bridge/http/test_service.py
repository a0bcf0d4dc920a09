"""The bridge as a service: what it passes on, whose credentials it uses, its limits, and outages."""

import gzip
import http.client
import json
import signal
import socket
import ssl
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, urlencode, urlsplit

import pytest
import trustme

import spsearch
from spsearch import Connection
from spsearch.bridge import limits
from spsearch.bridge.messages import Request
from spsearch.bridge.upstream import Upstream
from tests.bridge.support import TEXT, corpus, error_of, mlt, ranked, scored, serve, warnings_of
from tests.support.proxy import Drop, Proxy, Reply
from tests.support.rest import Rest, run_cli

ALICE, BOB = {"authorization": "Basic YWxpY2U6c2VjcmV0"}, {"x-tenant-token": "bobs-secret"}
DENIED = {
    "error": {"root_cause": [{"reason": "no"}], "type": "security_exception", "reason": "no"},
    "status": 403,
}


@pytest.fixture(scope="module")
def _behind_front(server_url):
    env = {
        "SPSEARCH_USER": "admin",
        "SPSEARCH_PASSWORD": "from-the-environment",
        "SPSEARCH_CLIENT_CERT": "none.pem",
    }
    with (
        Proxy(server_url, prefix="cluster") as front,
        serve(front.url, "--max-body", 1, env=env) as bridge,
    ):
        yield front, bridge


@pytest.fixture
def front(_behind_front):
    """A proxy between the bridge and the server."""
    proxy = _behind_front[0]
    proxy.intercept = None
    proxy.requests.clear()
    return proxy


@pytest.fixture
def bridge(_behind_front, front):
    return _behind_front[1]


def connect(bridge):
    return closing(http.client.HTTPConnection(urlsplit(bridge.url).netloc, timeout=10))


def test_the_usual_search_costs_two_searches_and_cached_histograms(news, bridge, front):
    body = {"query": mlt(), "track_total_hits": 20}
    bridge.search(news.name, body)
    front.requests.clear()
    assert ranked(bridge.search(news.name, body)) == scored(news.index.like(text=TEXT))
    searches = [request.json() for request in front.requests if b"script" in request.body]
    assert len(searches) == 2 and "min_score" in searches[1]
    assert not any("_mget" in request.path for request in front.requests)


def test_hits_deleted_between_the_two_searches_leave_no_gap(bridge, front, new_name, server_url):
    name = new_name()
    with spsearch.create(f"{server_url}/{name}") as index:
        index.add(corpus(200))
        every = list(index.like(text=TEXT, k=20))

    def delete_the_best(request, forward):
        reply = forward()
        if b"rescore" in request.body:
            Rest(server_url)(
                "POST", f"{name}/_bulk?refresh=true", [{"delete": {"_id": hit.id}} for hit in every[:10]]
            )
        return reply

    front.intercept = delete_the_best
    assert ranked(bridge.search(name, {"query": mlt()})) == scored(every[10:])


def test_other_requests_and_their_answers_pass_byte_for_byte(news, bridge, front, new_name, server_url):
    Rest(server_url).load(plain := new_name(), {"1": {"text": TEXT}})
    answers = []
    front.intercept = lambda _, forward: answers.append(forward()) or answers[-1]
    clause = json.dumps({"query": mlt(fields=["text"], boost=1.10)}, indent=3)
    for method, path, body in [
        ("POST", f"/{plain}/_search?pretty&size=1", clause),
        ("POST", f"/{plain}/_search", "/* more_like_this */ {}"),
        ("POST", f"/{plain}/_msearch", "{}\n" + " ".join(clause.split()) + "\n"),
        ("POST", f"/{news.name}/_search", '{"query":  {"term": {"more_like_this": {"value": 1.10}}}}'),
        ("POST", f"/{plain}/_count", clause),
        ("POST", f"/{news.name}/_explain/d001?_source=false", clause),
        ("PUT", f"/{plain}/_doc/a%2Fb%20c+d?refresh=true", '{"n": 1.10}'),
        ("GET", "/_cat/indices?v", ""),
        ("HEAD", f"/{plain}", ""),
        ("DELETE", f"/{plain}/_doc/nobody", ""),
    ]:
        response = bridge.send(method, path, body or None, {"x-opaque-id": "seven"})
        sent = front.requests[-1]
        assert (sent.method, sent.path, sent.body.decode()) == (method, path, body)
        assert (response.status, response.data) == (answers[-1].status, answers[-1].data)
        assert response.headers["x-opaque-id"] == "seven"
        assert bool(warnings_of(response)) == ("fields" in body or "/*" in body)


def test_uploads_and_answers_are_streamed():
    """Each side holds back its second half until the first has come out at the other end."""
    uploaded, downloaded = threading.Event(), threading.Event()

    class Halves(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")

        def do_POST(self):
            first = self.rfile.read(3)
            uploaded.set()
            second = self.rfile.read(3)
            self.wfile.write(b"HTTP/1.1 200 OK\r\ncontent-length: 6\r\n\r\n" + first)
            self.wfile.write(second if downloaded.wait(10) else b"")

    with ThreadingHTTPServer(("127.0.0.1", 0), Halves) as upstream:
        for _ in "HEAD", "POST":
            threading.Thread(target=upstream.handle_request, daemon=True).start()
        with serve(f"http://127.0.0.1:{upstream.server_port}") as bridge, connect(bridge) as connection:
            connection.request("POST", "/_bulk", b"one", {"content-length": "6"})
            assert uploaded.wait(10)
            connection.send(b"two")
            response = connection.getresponse()
            assert response.read(3) == b"one"
            downloaded.set()
            assert response.read() == b"two"


def test_a_chunked_upload_may_exceed_the_limit_on_searches(bridge, new_name, server_url):
    name = new_name()
    lines = (json.dumps({"index": {}}) + "\n" + json.dumps({"text": "x " * 100_000}) + "\n" for _ in range(8))
    assert not bridge.send("POST", f"/{name}/_bulk?refresh=true", map(str.encode, lines)).json()["errors"]
    assert Rest(server_url)("GET", f"{name}/_count")["count"] == 8


def test_a_query_on_another_route_may_exceed_it_too(news, bridge):
    body = json.dumps({"query": {"ids": {"values": ["d001"]}}}).encode() + b" " * 2**21
    for sent, headers in (body, {}), (gzip.compress(body), {"content-encoding": "gzip"}):
        assert bridge.send("POST", f"/{news.name}/_count", sent, headers).json()["count"] == 1
        assert bridge.send("POST", f"/{news.name}/_count?ranking=sp", sent, headers).json()["count"] == 1
        assert "Choose" in error_of(bridge.send("POST", f"/{news.name}/_count?ranking=x", sent, headers), 400)


@pytest.mark.parametrize(
    ("encoding", "wbits"), [("gzip", 31), ("deflate", 15), ("deflate", -15), ("UTF-8", 0)]
)
def test_a_search_is_ranked_in_any_encoding_that_the_server_reads(news, encoding, wbits):
    body, headers = json.dumps({"query": mlt(fields=["text"])}).encode(), {"content-encoding": encoding}
    sent = zlib.compress(body, wbits=wbits) if wbits else body
    assert ranked(news.direct.search(news.name, sent, headers=headers))
    assert ranked(news.search(sent, headers=headers)) == scored(news.index.like(text=TEXT))


def test_a_scroll_goes_on_wherever_its_id_is_given(news):
    page = news.search({"query": mlt(), "size": 1, "_source": ["year"]}, "?scroll=1m")
    id = page["_scroll_id"]
    source = {"source": json.dumps({"scroll_id": id}), "source_content_type": "application/json"}
    for rest in f"/{quote(id)}?", f"/{quote(id)}/?", f"?scroll_id={quote(id)}&", f"?{urlencode(source)}&":
        response = news.bridge.send("GET", f"/_search/scroll{rest}scroll=1m")
        assert response.status == 200, rest
        assert [list(hit["_source"]) for hit in response.json()["hits"]["hits"]] == [["year"]]


def test_an_applications_field_that_only_looks_like_set_aside_values_stays(news, new_name, server_url):
    name, document = new_name(), {"spsearch": {"aside": "a remark"}}
    Rest(server_url).load(name, {"a": document})
    assert news.bridge.send("GET", f"/{name}/_source/a").json() == document


def test_set_aside_values_obey_the_filter_of_each_search_in_an_msearch(news, new_name, server_url):
    name, odd = new_name(), {"id": "b", "text": "red", "year": "unknown"}
    with spsearch.create(f"{server_url}/{name}") as index:
        index.add([{"id": "a", "text": "fox", "year": 2000}, odd])
    whole = {"query": {"ids": {"values": ["b"]}}}
    plain = [{}, whole | {"_source": {"excludes": ["year"]}}, {}, whole]
    for lines in plain, [*plain, {}, {"query": mlt("red")}]:
        replies = news.bridge.send("POST", f"/{name}/_msearch", lines).json()["responses"]
        assert [each["hits"]["hits"][0]["_source"] for each in replies[:2]] == [
            {"id": "b", "text": "red"},
            odd,
        ]


def test_an_offer_of_http2_is_ignored(news, new_name):
    """Java's HttpClient makes it in every request."""
    offer = {"connection": "Upgrade, HTTP2-Settings", "upgrade": "h2c", "http2-settings": "AAMAAABk"}
    body, name = json.dumps({"query": mlt()}).encode(), new_name()
    head = f"POST /{news.name}/_search HTTP/1.1\r\ncontent-length: {len(body)}\r\n"
    head += "".join(f"{header}: {value}\r\n" for header, value in offer.items())
    with connect(news.bridge) as connection:

        def send(path, sent):
            connection.request("POST", path, sent, offer | {"content-type": "application/json"})
            return json.load(connection.getresponse())

        replies = [send(f"/{news.name}/_search", sent) for sent in (body, [body[:9], body[9:]])]
        assert send(f"/{name}/_doc/a", b'{"text": "red"}')["result"] == "created"
        connection.send(head.encode() + b"\r\n" + body)  # The body comes in one packet with the headers.
        with http.client.HTTPResponse(connection.sock) as response:
            response.begin()
            replies.append(json.load(response))
    assert list(map(ranked, replies)) == [scored(news.index.like(text=TEXT))] * 3


@pytest.mark.parametrize("start", [b"GET /", b"GET / HTTP/1.1\r\nx: ", b"CONNECT FRONT HTTP/1.1\r\n\r\n"])
def test_a_request_whose_head_never_ends_is_cut(bridge, front, start):
    with socket.create_connection(("127.0.0.1", urlsplit(bridge.url).port), 30) as connection:
        with pytest.raises(ConnectionError):
            connection.sendall(start.replace(b"FRONT", urlsplit(front.url).netloc.encode()) + b"a" * 2**26)
        with suppress(ConnectionError):  # The reset can overtake the answer.
            assert connection.recv(12) == b"HTTP/1.1 400"
    assert not front.requests


def test_every_request_upstream_has_the_callers_credentials_and_no_others(news, bridge, front):
    for caller in ALICE, BOB, {}:
        front.requests.clear()
        bridge.search(news.name, {"query": mlt([{"_id": "d005"}, "w299"])}, headers=caller)
        bridge.send("POST", f"/{news.name}/_msearch", [{}, {"query": mlt("w298")}], caller)
        assert sum(f"/spsearch.{news.name}/_mget" in request.path for request in front.requests) == 2
        for request in front.requests:
            assert {
                name: request.headers[name] for name in [*ALICE, *BOB] if name in request.headers
            } == caller


@pytest.mark.parametrize("closed", ["/", "/spsearch."])
def test_a_caller_whose_access_was_just_revoked_gets_nothing_from_the_cache(news, bridge, front, closed):
    body = {"query": mlt(fields=["text", "section"]), "explain": True}
    assert ranked(bridge.search(news.name, body, headers=ALICE))

    def refuse_alice(request, forward):
        refused = request.headers["authorization"] and request.path.startswith(closed)
        return Reply(403, DENIED) if refused else forward()

    front.intercept = refuse_alice
    response = bridge.post(news.name, body, headers=ALICE)
    if closed == "/":
        assert (response.status, response.json(), warnings_of(response)) == (403, DENIED, "")
    else:
        assert (
            response.json()["hits"]
            == news.direct.search(news.name, body | {"_source": {"excludes": ["spsearch"]}})["hits"]
        )
        assert f"/spsearch.{news.name}/" in warnings_of(response) and "403" in warnings_of(response)
    assert b"weighs" not in bridge.send("POST", f"/{news.name}/_msearch", [{}, body], ALICE).data
    assert ranked(bridge.search(news.name, body, headers=BOB))


def test_a_challenge_to_sign_in_reaches_the_caller(news, bridge, front):
    front.intercept = lambda *_: Reply(401, "Unauthorized", {"www-authenticate": 'Basic realm="cluster"'})
    for path, body in ("_search", {"query": mlt()}), ("_msearch", [{}, {"query": mlt()}]):
        response = bridge.send("POST", f"/{news.name}/{path}", body)
        assert (response.status, response.headers["www-authenticate"]) == (401, 'Basic realm="cluster"')


def test_a_caller_who_may_only_search_gets_the_built_in_ranking_and_a_warning(news, bridge, front):
    front.intercept = lambda request, forward: forward() if "/_search" in request.path else Reply(403, DENIED)
    response = bridge.post(
        news.name, {"query": mlt(fields=["text"])}, headers={"authorization": "Bearer narrow"}
    )
    assert response.status == 200 and "built-in ranking" in warnings_of(response)


def test_no_target_host_or_redirect_leads_away_from_the_cluster(bridge, front, server_url):
    with Proxy(server_url) as elsewhere:
        there = urlsplit(elsewhere.url).netloc
        front.intercept = lambda *_: Reply(307, "", {"location": elsewhere.url})
        for target in "/", f"http://{there}/", f"//{there}/", f"/@{there}/", "/../", "/%2e%2e/":
            with connect(bridge) as connection:
                connection.request("GET", target, headers={"host": there, "x-forwarded-host": there})
                assert connection.getresponse().status in (
                    (400,) if target.endswith(("../", "e/")) else (307, 400)
                )
        assert not elsewhere.requests
    assert {request.headers["host"] for request in front.requests} == {urlsplit(front.url).netloc}


def test_what_is_over_a_limit_gets_a_4xx_and_is_never_searched(news, bridge, front):
    def post(body, **options):
        return bridge.post(news.name, body, **options)

    assert "--max-body" in error_of(
        post(gzip.compress(b" " * 2**26), headers={"content-encoding": "gzip"}), 413
    )
    with connect(bridge) as connection:
        connection.request("POST", f"/{news.name}/_search", headers={"content-length": str(2**30)})
        assert connection.getresponse().status == 413
    for levels, said in (limits.DEPTH, "levels of nesting"), (20_000, "nested too deeply"):
        deep = '{"query":' + '{"bool":{"must":' * levels + json.dumps(mlt()) + "}}" * levels + "}"
        assert said in error_of(post(deep), 400)
    assert "examples" in error_of(post({"query": mlt(["w1"] * (limits.EXAMPLES + 1))}), 400)
    assert "clauses" in error_of(post({"query": {"bool": {"should": [mlt()] * (limits.CLAUSES + 1)}}}), 400)
    assert "terms" in error_of(post({"query": mlt(" ".join(map(str, range(limits.TERMS + 1))))}), 400)
    many = [{}, {"query": mlt()}] * (limits.SEARCHES + 1)
    assert "_msearch" in error_of(bridge.send("POST", f"/{news.name}/_msearch", many), 400)
    assert not any(b"script" in request.body or b"more_like" in request.body for request in front.requests)


def test_an_outage_gives_502_or_504_and_then_passes(news, front):
    def down(*_):
        raise Drop

    def statuses():
        asked = [
            ("POST", f"/{news.name}/_search", {"query": mlt()}),
            ("GET", "/"),
            ("GET", "/_spsearch/health"),
        ]
        with ThreadPoolExecutor() as pool:
            return list(pool.map(lambda request: bridge.send(*request).status, asked))

    over = threading.Event()
    with serve(front.url, "--timeout", 2) as bridge:
        assert statuses() == [200, 200, 200]
        front.intercept = down
        assert statuses() == [502, 502, 503]
        assert "cannot reach" in error_of(bridge.send("GET", "/"), 502)
        front.intercept = lambda _, forward: over.wait(60) and forward()
        assert statuses() == [504, 504, 503]
        over.set()
        assert statuses() == [200, 200, 200]


def test_concurrent_callers_each_get_their_own_answer(news):
    ids = [document["id"] for document in corpus()[:32]]
    with ThreadPoolExecutor(32) as pool:
        replies = list(
            pool.map(lambda id: news.search({"query": mlt({"_id": id})}, headers={"cookie": id[-1]}), ids)
        )
    assert list(map(ranked, replies)) == list(map(scored, news.index.like_each(ids=ids)))


def test_the_log_has_each_request_and_no_secret(news, bridge):
    bridge.search(news.name, {"query": mlt("w1 private")}, "?preference=hidden", headers=ALICE | BOB)
    bridge.send("GET", "/_search/scroll/hidden")
    bridge.send("GET", "/_search/scroll/hidden/")
    bridge.send("GET", "/_spsearch/health")  # Once this is answered, the lines above are written.
    assert f" POST /{news.name}/_search 200 " in bridge.log and "ms pruned\n" in bridge.log
    for secret in "private", "hidden", "from-the-environment", *ALICE.values(), *BOB.values():
        assert secret not in bridge.log


@pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")
def test_a_shutdown_finishes_the_requests_in_progress_over_tls(news, server_url, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    root = Request("GET", "/", {}, [], None)
    with Proxy(server_url, tls=tls) as front:
        with (
            closing(Upstream(front.url, Connection())) as cluster,
            pytest.raises(spsearch.Error, match="--ca-file"),
        ):
            cluster.fetch(root)
        with closing(Upstream(front.url, Connection(insecure=True))) as cluster:
            assert "version" in cluster.fetch(root)[0]
        with serve(front.url, "--ca-file", tmp_path / "ca.pem") as bridge:

            def stop_meanwhile(request, forward):
                if b"rescore" in request.body:
                    bridge.process.send_signal(signal.SIGTERM)
                    time.sleep(0.5)
                return forward()

            front.intercept = stop_meanwhile
            assert ranked(bridge.search(news.name, {"query": mlt()})) == scored(news.index.like(text=TEXT))
            assert bridge.process.wait(10) == 0


def test_a_password_in_the_url_and_a_busy_port_are_refused(server_url):
    done = run_cli("serve", server_url.replace("://", "://admin:hunter2@"), "--port", 0)
    assert done.returncode == 2 and "holds no credentials" in done.stderr and "hunter2" not in done.stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run_cli("serve", server_url, "--port", taken.getsockname()[1])
    assert done.returncode == 1 and "--port" in done.stderr


def test_an_indexs_url_is_refused(news, server_url):
    done = run_cli("serve", f"{server_url}/{news.name}", "--port", 0)
    assert done.returncode == 2 and "names an index" in done.stderr


def test_serve_says_at_start_that_the_cluster_is_down(news, front):
    def down(*_):
        raise Drop

    front.intercept = down
    with serve(front.url) as bridge:
        assert "The cluster is down" in bridge.log
        front.intercept = None
        assert ranked(bridge.search(news.name, {"query": mlt()}))
    assert "is down" not in news.bridge.log
