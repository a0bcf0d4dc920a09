"""Credentials and TLS, through a proxy on loopback that stands in front of a real server."""

import base64
import logging
import os
import socket
import ssl
import time

import pytest
import trustme
from opensearchpy import OpenSearch, RequestsHttpConnection

import spsearch
from spsearch import Connection
from spsearch.cluster import requests
from tests.support.oracle import ids_of
from tests.support.proxy import Proxy, Reply
from tests.support.rest import run_cli

SECRET = "s3cr3t/p@ss"
BASIC = "Basic " + base64.b64encode(f"reader:{SECRET}".encode()).decode()


@pytest.fixture
def fox(default):
    default.create({"a": "red fox", "b": "red den"})
    return default


@pytest.fixture
def short_retries(monkeypatch):
    monkeypatch.setattr(requests, "READ_PATIENCE", 0.05)


@pytest.fixture
def authority(tmp_path):
    made = trustme.CA()
    made.cert_pem.write_to_path(tmp_path / "ca.pem")
    made.issue_cert("client.example").private_key_and_cert_chain_pem.write_to_path(tmp_path / "client.pem")
    return made


def tls(authority, host="127.0.0.1", *, ask_for_certificate=False):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(host).configure_cert(context)
    if ask_for_certificate:
        authority.configure_trust(context)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def requiring(authorization):
    def check(request, forward):
        if request.headers["authorization"] == authorization:
            return forward()
        return Reply(
            401, {"error": {"type": "security_exception", "reason": request.headers["authorization"]}}
        )

    return check


def works(target, **options):
    return ids_of(spsearch.open(target, connection=Connection(**options)).like(id="a")) == ["b"]


def test_tls_is_verified_unless_told_otherwise(fox, authority, tmp_path, short_retries):
    ca_file = str(tmp_path / "ca.pem")
    with Proxy(fox.url, tls=tls(authority), prefix="/search/eu") as proxy:
        with pytest.raises(spsearch.UnreachableError, match="--ca-file"):
            works(fox.through(proxy))
        assert works(fox.through(proxy), ca_file=ca_file)
        assert works(fox.through(proxy), insecure=True)
    with (
        Proxy(fox.url, tls=tls(authority, "other.example")) as proxy,
        pytest.raises(spsearch.UnreachableError),
    ):
        works(fox.through(proxy), ca_file=ca_file)


def test_a_client_certificate(fox, authority, tmp_path):
    flags = ["--id", "a", "--ca-file", tmp_path / "ca.pem"]
    with Proxy(fox.url, tls=tls(authority, ask_for_certificate=True)) as proxy:
        assert run_cli("like", fox.through(proxy), *flags).returncode == 1
        assert (
            run_cli("like", fox.through(proxy), *flags, "--client-cert", tmp_path / "client.pem").returncode
            == 0
        )


def test_basic_auth_from_options_the_url_or_the_environment(fox, monkeypatch):
    with Proxy(fox.url, intercept=requiring(BASIC)) as proxy:
        assert works(fox.through(proxy), user="reader", password=SECRET)
        with_password = fox.through(proxy).replace("//", "//reader:s3cr3t%2Fp%40ss@")
        assert spsearch.open(with_password).target == fox.through(proxy)
        monkeypatch.setenv("SPSEARCH_USER", "reader")
        monkeypatch.setenv("SPSEARCH_PASSWORD", SECRET)
        assert works(fox.through(proxy))


def test_an_api_key(fox):
    with Proxy(fox.url, intercept=requiring("ApiKey aWQ6a2V5")) as proxy:
        assert works(fox.through(proxy), api_key="aWQ6a2V5")
        assert works(fox.through(proxy), api_key="id:key")


def test_a_secret_shows_in_no_output_error_or_log(fox, caplog):
    with Proxy(fox.url, intercept=requiring("something else")) as proxy:
        with caplog.at_level(logging.INFO), pytest.raises(spsearch.ServerError, match="401") as refused:
            works(fox.through(proxy), user="reader", password=SECRET)
        runs = [
            run_cli("info", fox.through(proxy).replace("//", f"//reader:{SECRET}@")),
            run_cli("info", fox.through(proxy), env=os.environ | {"SPSEARCH_API_KEY": "s3cr3t"}),
            run_cli("info", "--help", env=os.environ | {"SPSEARCH_PASSWORD": SECRET}),
        ]
    assert [run.returncode for run in runs] == [2, 1, 0]
    shown = [str(refused.value), caplog.text, repr(Connection(password=SECRET, api_key=SECRET))]
    for text in shown + [run.stdout + run.stderr for run in runs]:
        assert "s3cr3t" not in text
        assert BASIC[6:] not in text


def test_sigv4_signs_every_request(fox, monkeypatch, tmp_path):
    for name, value in {
        "AWS_ACCESS_KEY_ID": "DUMMYKEY",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }.items():
        monkeypatch.setenv(name, value)
    with Proxy(fox.url) as proxy:
        assert works(fox.through(proxy), aws_region="eu-west-1")
    for request in proxy.requests:
        assert request.headers["authorization"].startswith("AWS4-HMAC-SHA256 Credential=DUMMYKEY/")
        assert "/eu-west-1/es/aws4_request" in request.headers["authorization"]


def test_a_query_needs_no_write_and_no_cluster_privilege(fox):
    with Proxy(fox.url) as proxy:
        assert works(fox.through(proxy))
    name = fox.name
    assert {(request.method, request.path.partition("?")[0]) for request in proxy.requests} == {
        ("GET", f"/{name}"),
        ("POST", f"/{name}/_search"),
        ("GET", f"/spsearch.{name}/_doc/STATE"),
        ("POST", f"/spsearch.{name}/_mget"),
    }


def test_the_users_own_client(fox):
    client = OpenSearch(fox.url, connection_class=RequestsHttpConnection)
    for target in (fox.name, fox.target):
        with spsearch.open(target, client=client) as index:
            index.add([{"id": "c", "text": "café fox"}])
            assert ids_of(index.like(text="café")) == ["c"]
    assert client.ping()


def test_an_infinite_timeout_works(fox):
    assert works(fox.target, timeout=float("inf"))


def test_an_id_that_is_not_unicode_is_refused_in_a_sentence(fox):
    with spsearch.open(fox.target) as index, pytest.raises(spsearch.InputError, match="UTF-8"):
        index.get("\udcff")


def test_a_timeout_names_its_flag(fox):
    def slow(request, forward):
        time.sleep(0.5)
        return forward()

    with Proxy(fox.url, intercept=slow) as proxy, pytest.raises(spsearch.UnreachableError, match="--timeout"):
        works(fox.through(proxy), timeout=0.1)


def test_a_closed_port_and_a_web_page_get_one_sentence(fox, short_retries):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(spsearch.UnreachableError, match=r"Cannot reach .*Check the URL"):
            works(f"http://127.0.0.1:{closed.getsockname()[1]}/news")
    page = Reply(200, "<html>", {"content-type": "text/html"})
    with (
        Proxy(fox.url, intercept=lambda *_: page) as proxy,
        pytest.raises(spsearch.Error, match="Check the URL"),
    ):
        works(fox.through(proxy))


@pytest.mark.parametrize(
    "target",
    [
        "http://127.0.0.1:1",
        "http://127.0.0.1:1/a,b",
        "http://127.0.0.1:1/*",
        "ftp://127.0.0.1/a",
        "localhost:1/a",
    ],
)
def test_a_target_that_is_not_one_index_is_refused_before_any_request(target):
    with pytest.raises(spsearch.UsageError):
        spsearch.open(target)
