"""Mirrors and the bridge on a secured Elasticsearch, with the privileges that docs/connections.md lists."""

import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from urllib3.util import make_headers, parse_url

import spsearch
from tests.bridge.ranking.mirrored.support import FIELDS, assert_best, built, like, mirrored, plan_of
from tests.bridge.support import TEXT, Client, serve, warnings_of
from tests.mirroring.support import assert_holds
from tests.secured.roles import least_on_elasticsearch
from tests.support.oracle import Oracle, random_texts
from tests.support.proxy import Proxy
from tests.support.rest import Rest

TEXTS = random_texts(60)
ORACLE = Oracle(TEXTS)


@pytest.fixture(scope="module")
def site(secured_elasticsearch_url, elasticsearch_user, tmp_path_factory):
    """Indices of one shard and of three, each with an alias, and a bridge that mirrors the aliases."""
    rest, name = Rest(secured_elasticsearch_url), f"t{uuid.uuid4().hex[:12]}"
    aliases = {shards: f"{name}-alias-{shards}" for shards in (1, 3)}
    for shards, alias in aliases.items():
        settings = {"number_of_shards": shards, "number_of_replicas": 0, "query.default_field": "body"}
        body = {"mappings": {"properties": FIELDS}, "settings": settings, "aliases": {alias: {}}}
        rest("PUT", f"{name}-index-{shards}", body)
        rest.load(alias, {id: {"body": text} for id, text in TEXTS.items()})
    grants = {
        "mirror": {"names": [f"{name}-*"], "privileges": least_on_elasticsearch("mirror")},
        "alias": {"names": [f"{name}-alias-*"], "privileges": ["read"]},
        "index": {"names": [f"{name}-index-*"], "privileges": ["read"]},
        "stranger": {"names": ["another"], "privileges": ["read"]},
    }
    with ThreadPoolExecutor(len(grants)) as pool:  # Each waits for the server to reread its files.
        users = dict(zip(grants, pool.map(elasticsearch_user, grants.values()), strict=True))
    anonymous = parse_url(secured_elasticsearch_url)._replace(auth=None).url
    login = dict(
        zip(("SPSEARCH_USER", "SPSEARCH_PASSWORD"), parse_url(users["mirror"]).auth.split(":"), strict=True)
    )
    options = [part for alias in aliases.values() for part in ("--mirror", alias)]
    options += ["--data", tmp_path_factory.mktemp("mirrors")]
    try:
        with Proxy(anonymous) as proxy, serve(proxy.url, *options, env=login) as bridge:
            bridge.name, bridge.users, bridge.proxy, bridge.rest = name, users, proxy, rest
            yield bridge
    finally:
        for shards in aliases:
            rest.drop(f"{name}-index-{shards}")


def caller(site, user):
    return {"headers": make_headers(basic_auth=parse_url(site.users[user]).auth) | {"x-opaque-id": user}}


@pytest.mark.parametrize("user", ["alias", "index"])
def test_a_caller_who_may_only_read_one_name_is_ranked_and_never_refused(site, shards, user):
    name, options, refused = f"{site.name}-{user}-{shards}", caller(site, user), []
    built(site, name, like(TEXT), **options)

    def watch(request, forward):
        reply = forward()
        if request.headers["x-opaque-id"] and b"security_exception" in reply.data:
            refused.append(request.path)
        return reply

    site.proxy.intercept = watch
    for example, best in [
        ({"_id": "d7"}, ORACLE.like(["d7"], k=60)),
        (TEXT, ORACLE.like(texts=[TEXT], k=60)),
        ({"doc": {"body": TEXT}}, ORACLE.like(texts=[TEXT], k=60)),
    ]:
        fresh = {"headers": options["headers"] | {"x-session": uuid.uuid4().hex}}
        assert_best(mirrored(site, name, {"query": like(example)}, **fresh), best)
    site.proxy.intercept = None
    assert not refused
    missing = site.post(name, {"query": like({"_id": "nobody"})}, **options)
    assert plan_of(missing) == "mirror" and "not indexed" in warnings_of(missing)


def test_a_stranger_gets_the_servers_own_refusal(site, shards):
    name, body = f"{site.name}-alias-{shards}", {"query": like({"_id": "d7"})}
    built(site, name, like(TEXT), **caller(site, "alias"))
    for options, status in ({}, 401), (caller(site, "stranger"), 403):
        ours, theirs = (each.post(name, body, **options) for each in (site, Client(site.proxy.url)))
        assert (ours.status, ours.data) == (status, theirs.data)


def test_a_mirror_follows_with_the_documented_privileges(site, shards, tmp_path):
    alias = f"{site.name}-alias-{shards}"
    with spsearch.mirror(f"{site.users['mirror']}/{alias}", tmp_path / "mirror", "body") as mirror:
        site.rest.load(alias, {"new": {"body": "w1 w2"}})
        mirror.sync()
        assert_holds(mirror, TEXTS | {"new": "w1 w2"})
        site.rest("DELETE", f"{alias}/_doc/new?refresh=true")
        assert mirror.sync().deleted == 1
        assert_holds(mirror, TEXTS)
