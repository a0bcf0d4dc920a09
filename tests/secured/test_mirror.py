"""A mirror needs only to read, and holds no more than its credentials may see."""

import pytest

import spsearch
from tests.mirroring.support import assert_holds
from tests.secured.roles import grant
from tests.support.oracle import random_texts

TEXTS = random_texts(30)
# As docs/connections.md lists them.
ON_THE_INDEX = ("read", "indices:admin/get", "indices:monitor/stats")
ON_THE_CLUSTER = ("indices:data/read/msearch", "indices:data/read/mtv")


def reader(secured, *actions, **rules):
    return secured.user(grant(secured.name, *(actions or ON_THE_INDEX), **rules), cluster=ON_THE_CLUSTER)


def test_the_documented_privileges_are_enough_and_each_is_needed(secured, tmp_path):
    secured.existing(TEXTS, number_of_shards=2)
    user = reader(secured)
    user.rest("PUT", f"{secured.name}/_doc/x", {"body": "w1"}, ok=[403])
    with spsearch.mirror(user.target, tmp_path / "mirror", "body") as mirror:
        secured.rest("DELETE", f"{secured.name}/_doc/d1?refresh=true")
        mirror.sync()
        assert_holds(mirror, {id: text for id, text in TEXTS.items() if id != "d1"})
        assert mirror.like(text="w1")
    with spsearch.open(tmp_path / "mirror") as anonymous, pytest.raises(spsearch.ServerError, match="401"):
        anonymous.sync()
    for lacking in ON_THE_INDEX:
        user = reader(secured, *set(ON_THE_INDEX) - {lacking})
        with pytest.raises(spsearch.ServerError, match=r"403.*Grant"):
            spsearch.mirror(user.target, tmp_path / "refused", "body")


def test_privileges_on_an_alias_are_enough(secured, new_target, tmp_path):
    index = new_target(secured.url).rpartition("/")[2]
    secured.rest("PUT", index, {"aliases": {secured.name: {}}})
    secured.rest.load(index, {id: {"body": text} for id, text in TEXTS.items()})
    with spsearch.mirror(reader(secured).target, tmp_path / "mirror", "body") as mirror:
        assert_holds(mirror, TEXTS)


def test_hidden_documents_and_fields_stay_out(secured, tmp_path):
    secured.existing({})
    documents = {id: {"body": text, "part": n % 2, "pay": "x"} for n, (id, text) in enumerate(TEXTS.items())}
    secured.rest.load(secured.name, documents)
    user = reader(secured, documents={"term": {"part": 0}}, hidden=["pay"])
    with spsearch.mirror(user.target, tmp_path / "mirror", "body") as mirror:
        secured.rest.load(secured.name, {"d0": {"body": "w1", "part": 1}})
        assert mirror.sync().deleted == 1
        assert_holds(mirror, {id: TEXTS[id] for id in list(TEXTS)[2::2]})
        assert mirror.get("d2") == {"body": TEXTS["d2"], "part": 0}
    with pytest.raises(spsearch.NotFoundError, match="'pay'"):
        spsearch.mirror(user.target, tmp_path / "hidden", "pay")
