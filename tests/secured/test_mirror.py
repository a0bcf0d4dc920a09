"""What a mirror's credentials must have, and what becomes of a document that they may no longer see."""

import pytest

import spsearch
from tests.mirroring.support import assert_holds
from tests.secured.roles import grant, least, user_for
from tests.support.oracle import random_texts

TEXTS = random_texts(30)


def test_privileges_on_an_alias_are_enough_and_none_is_kept(secured, new_target, tmp_path):
    index = new_target(secured.url).rpartition("/")[2]
    secured.rest(
        "PUT", index, {"aliases": {secured.name: {}}, "settings": {"number_of_shards": secured.shards}}
    )
    secured.rest.load(index, {id: {"body": text} for id, text in TEXTS.items()})
    on_indices, on_cluster = least("mirror")
    user = secured.user(grant(secured.name, *on_indices), cluster=on_cluster)
    with spsearch.mirror(user.target, tmp_path / "mirror", "body") as mirror:
        assert_holds(mirror, TEXTS)
    with spsearch.open(tmp_path / "mirror") as anonymous, pytest.raises(spsearch.ServerError, match="401"):
        anonymous.sync()


def test_a_document_that_becomes_hidden_leaves_and_a_hidden_field_is_refused(secured, tmp_path):
    secured.existing({})
    documents = {id: {"body": text, "part": n % 2, "pay": "x"} for n, (id, text) in enumerate(TEXTS.items())}
    secured.rest.load(secured.name, documents)
    user = user_for(secured, "mirror", documents={"term": {"part": 0}}, hidden=["pay"])
    with spsearch.mirror(user.target, tmp_path / "mirror", "body") as mirror:
        secured.rest.load(secured.name, {"d0": {"body": "w1", "part": 1}})
        assert mirror.sync().deleted == 1
        assert_holds(mirror, {id: TEXTS[id] for id in list(TEXTS)[2::2]})
    with pytest.raises(spsearch.NotFoundError, match="'pay'"):
        spsearch.mirror(user.target, tmp_path / "hidden", "pay")
