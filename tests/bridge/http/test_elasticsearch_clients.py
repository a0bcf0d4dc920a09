"""Elasticsearch 8 and 9, each with its own official client, given only the bridge's URL."""

import json
from pathlib import Path

from urllib3 import make_headers
from urllib3.util import parse_url

from tests.bridge.ranking.mirrored.support import FIELDS, assert_best, built, like, mirrored
from tests.bridge.support import ranked, serve
from tests.support.clients import run_with
from tests.support.oracle import Oracle, random_texts
from tests.support.rest import Rest
from tests.support.waiting import eventually

APPLICATION = Path(__file__).with_name("elasticsearch_application.py")
TEXTS = random_texts(600)
RARE = set(list(TEXTS)[::20])


def load(url, name):
    rest, settings = Rest(url), {"number_of_shards": 2, "number_of_replicas": 0}
    rest("PUT", name, {"mappings": {"properties": FIELDS}, "settings": settings})
    rest.load(
        name, {id: {"body": text, "group": "rare" if id in RARE else "usual"} for id, text in TEXTS.items()}
    )
    (node,) = rest("GET", "_nodes/_local/os")["nodes"].values()
    return node["version"].split(".")[:2]


def check_application(bridge, name, version, login=None):
    headers = make_headers(basic_auth=login)
    built(bridge, name, like("w1"), headers=headers)
    url, example = parse_url(bridge.url)._replace(auth=login).url, max(TEXTS, key=lambda id: len(TEXTS[id]))
    client = f"elasticsearch=={'.'.join(version)}.*"
    got = json.loads(run_with([client], APPLICATION, url, name, json.dumps(like({"_id": example}))))
    best, rare = (Oracle(TEXTS).like([example], (), 10_000, among) for among in (set(TEXTS), RARE))

    assert (got["version"], got["plan"]) == (int(version[0]), "mirror")
    assert any("min_term_freq is not needed" in text for text in got["warnings"])
    assert_best(got["first"], best)
    assert_best(got["several"][0], best)
    assert got["several"][1]["hits"]["total"]["value"] == len(TEXTS)
    assert_best(got["second"], best, start=10)
    assert_best(got["after"], best, start=10)
    assert_best(got["retrieved"], rare)
    assert_best(got["dsl"], rare)
    assert got["first"]["hits"]["total"]["value"] == got["count"] == len(best)
    assert sorted(got["scanned"]) == sorted(dict(best))
    assert got["absent"] == "index_not_found_exception" and "Send fewer" in got["over_a_limit"]
    assert (got["written"], got["read"]) == (1, {"body": "unheard"})
    eventually(lambda: ranked(mirrored(bridge, name, {"query": like("unheard")}, headers=headers)))


def test_the_official_client(each_new_elasticsearch, new_target, tmp_path):
    url, _, name = new_target(each_new_elasticsearch).rpartition("/")
    version = load(url, name)
    with serve(url, "--mirror", name, "--data", tmp_path) as bridge:
        check_application(bridge, name, version)


def test_with_the_documented_privileges(secured_elasticsearch_url, elasticsearch_user, new_target, tmp_path):
    url, _, name = new_target(secured_elasticsearch_url).rpartition("/")
    version = load(url, name)
    own, application = (
        parse_url(elasticsearch_user({"names": [f"{name}*"], "privileges": privileges})).auth
        for privileges in (["read", "view_index_metadata", "monitor"], ["read", "write"])
    )
    env = dict(zip(["SPSEARCH_USER", "SPSEARCH_PASSWORD"], own.split(":"), strict=True))
    with serve(
        parse_url(url)._replace(auth=None).url, "--mirror", name, "--data", tmp_path, env=env
    ) as bridge:
        check_application(bridge, name, version, application)
        assert bridge.post(name, {"query": like("w1")}).status == 401
