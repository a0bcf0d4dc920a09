"""Who is answered, and what a faulty request gets."""

import http.client
import json
from contextlib import closing

import psutil
import pytest

from tests.support.proxy import Proxy, Reply

JSON = {"content-type": "application/json"}


def send(site, method, path, body=None, headers=JSON):
    with closing(http.client.HTTPConnection(site.url.removeprefix("http://"), timeout=60)) as connection:
        connection.request(method, path, body, headers)
        reply = connection.getresponse()
        return reply.status, reply.read()


def test_it_listens_on_loopback_alone(site):
    listening = [c.laddr.ip for c in psutil.Process(site.pid).net_connections() if c.status == "LISTEN"]
    assert listening == ["127.0.0.1"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"host": "localhost:8000", "origin": "http://localhost:8000"}, 200),
        ({"host": "other.example"}, 403),
        ({"host": "localhost.other.example", "origin": "http://localhost.other.example"}, 403),
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"sec-fetch-site": "same-site", "sec-fetch-dest": "iframe"}, 403),
    ],
)
def test_other_sites_and_other_names_are_refused(site, headers, status):
    assert send(site, "GET", "/", headers=headers)[0] == status
    assert send(site, "POST", "/api/about", "{}", JSON | headers)[0] == status


def test_another_page_can_link_to_it_but_not_mark(site, tab_on):
    link = Reply(200, f"<a href='{site.url}/#id=d1'>see</a>", {"content-type": "text/html"})
    with Proxy(site.url, intercept=lambda *_: link) as other:
        tab = tab_on(site.url)
        tab.page.goto(other.url)
        body = json.dumps({"id": "d1", "hit": "d4", "related": True})
        post = "([url, body]) => fetch(url, {method: 'POST', mode: 'no-cors', body}).catch(() => {})"
        tab.page.evaluate(post, [f"{site.url}/api/mark", body])
        assert f"{site.url}/api/mark" in tab.requests and not site.qrels.exists()
        tab.page.click("a")
        assert tab.example() == "d1"


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("/api/about", "{}", {"content-type": "text/plain"}, 415),
        ("/api/about", "[", JSON, 400),
        ("/api/close", "{}", JSON, 404),
        ("/api/example", '{"id": ["d1"]}', JSON, 400),
        ("/api/example", json.dumps({"text": "x" * 2**22}), JSON, 413),
        ("/api/column", '{"id": "d1", "ranking": "sp", "k": 1000000, "where": []}', JSON, 400),
        ("/api/mark", '{"id": "d1", "hit": "", "related": true}', JSON, 400),
        ("/api/mark", '{"id": "d1", "hit": "d4", "related": "no"}', JSON, 400),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_faulty_request_gets_a_message(site, path, body, headers, status):
    answered, reply = send(site, "POST", path, body, headers)
    assert answered == status and json.loads(reply)["error"].endswith(".")
