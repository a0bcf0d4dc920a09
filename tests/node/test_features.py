"""What the tests' servers are, and the features that other tests rely on."""

from urllib3.util import parse_url

from tests.support.rest import Rest
from tests.support.served import Served


def test_the_default_server_runs_search_pipelines(default):
    default.existing({"a": "fox", "b": "fox", "c": "fox"})
    pipeline = {"response_processors": [{"truncate_hits": {"target_size": 2}}]}
    hits = default.rest("POST", f"{default.name}/_search", {"search_pipeline": pipeline})["hits"]
    assert (hits["total"]["value"], len(hits["hits"])) == (3, 2)


def test_the_default_server_mounts_searchable_snapshots(default, snapshot_repository):
    default.existing({"a": "fox"})
    snapshot = f"_snapshot/{snapshot_repository}/{default.name}"
    default.rest("PUT", f"{snapshot}?wait_for_completion", {"indices": default.name})
    default.rest.drop(default.name)
    default.rest("POST", f"{snapshot}/_restore?wait_for_completion", {"storage_type": "remote_snapshot"})
    settings = default.rest("GET", f"{default.name}/_settings")[default.name]["settings"]["index"]
    assert (settings["store"]["type"], default.source("a")) == ("remote_snapshot", {"body": "fox"})


def test_elasticsearch_8_and_9_listen_on_loopback_and_ask_for_no_password(each_new_elasticsearch):
    [node] = Rest(each_new_elasticsearch)("GET", "_nodes/http,transport")["nodes"].values()
    assert node["version"] in ("8.19.6", "9.1.5") and not parse_url(each_new_elasticsearch).auth
    bound = node["http"]["bound_address"] + node["transport"]["bound_address"]
    assert {address.rpartition(":")[0] for address in bound} == {"127.0.0.1"}


def test_a_secured_elasticsearch_has_users_and_roles(
    secured_elasticsearch_url, elasticsearch_user, new_target
):
    index = Served(new_target(secured_elasticsearch_url))
    index.existing({"a": "fox"})
    reader = Rest(elasticsearch_user({"names": [index.name], "privileges": ["read"]}))
    anonymous = Rest(parse_url(secured_elasticsearch_url)._replace(auth=None).url)
    assert reader("GET", f"{index.name}/_count")["count"] == 1
    assert reader("DELETE", index.name, ok=[403])["status"] == 403
    assert anonymous("GET", f"{index.name}/_count", ok=[401])["status"] == 401
