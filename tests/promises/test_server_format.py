"""Indices as format 1 stored them open on every server. Only `released.py` may write the fixture."""

import json
from pathlib import Path

import pytest

import spsearch
from tests.support.rest import Rest

STORED = json.loads((Path(__file__).parents[1] / "fixtures" / "server-format-1.json").read_text())


@pytest.mark.parametrize("kind", ["created", "attached"])
def test_format_1_opens_whole_and_takes_changes(kind, each_server, new_target):
    target, rest = new_target(each_server), Rest(each_server)
    name = target.rpartition("/")[2]
    for index, stored in zip((name, f"spsearch.{name}"), STORED[kind]["indices"], strict=True):
        rest("PUT", index, stored["definition"])
        rest.load(index, stored["documents"])

    index = spsearch.open(target)
    hits = index.like(text="Baking a loaf, crème brûlée and soup", k=3, where={"section": ["bread", "soup"]})
    assert [[hit.id, pytest.approx(hit.score)] for hit in hits] == STORED[kind]["hits"]
    assert index.sync(recount=False) == spsearch.Synced(updated=0, recounted=False)
    index.add([{"id": "new", "text": "Bake the dough."}])
    index.delete("rye")
    assert index.verify().problems == ()
