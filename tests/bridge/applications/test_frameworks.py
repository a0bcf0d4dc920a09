"""django-haystack and elasticsearch-dsl, unmodified, with only their URL pointed at the bridge."""

import json
import math
from pathlib import Path

import pytest

from tests.bridge.applications.site import posts
from tests.bridge.support import serve
from tests.support.clients import run_with
from tests.support.oracle import Oracle

# Clients from 7.14 on refuse to talk to OpenSearch.
LIBRARIES = ["django-haystack==3.4.*", "Django==5.2.*", "elasticsearch==7.13.*", "elasticsearch-dsl==7.4.*"]


def assert_pages(seen, best):
    assert seen["count"] == len(best) > 20
    found, scores = seen["all"], dict(best)
    assert seen["pages"] == math.ceil(len(best) / 20) and seen["first page"] == found[:20]
    assert sorted(found) == sorted(scores)
    assert [scores[id] for id in found] == pytest.approx([score for _, score in best], rel=1e-6)


def test_haystack_and_a_query_dsl_count_and_page_through_every_hit(server_url, new_name, tmp_path):
    name, given = (
        new_name(),
        {id: {"body": post["body"], "topic": post["topic"]} for id, post in posts(130).items()},
    )
    with serve(server_url, "--mirror", name, "--data", tmp_path) as bridge:
        # With -S it sees only its own libraries. This client fails beside NumPy 2.
        program = ["-S", "-m", "blog", bridge.url, name]
        seen = json.loads(run_with(LIBRARIES, *program, input=json.dumps(given), cwd=Path(__file__).parent))

    texts = {id: post["body"] for id, post in given.items()}
    best = Oracle(texts).like(["7"], k=200)
    assert_pages(seen["built"], best)
    assert_pages(seen["filtered"], [hit for hit in best if given[hit[0]]["topic"] == "tech"])
    dsl = seen["dsl"]
    assert dsl["count"] == dsl["total"] == len(best) and sorted(dsl["scan"]) == sorted(dict(best))
    assert dsl["page"] == [id for id, _ in best[20:30]]

    del texts[best[0][0]]
    assert seen["updated"]["all"][0] == "1000"
    assert sorted(seen["updated"]["all"]) == sorted({*texts, "1000"} - {"7"})
    assert seen["updated"]["count"] == len(texts)
    fewer = {id: text for id, text in texts.items() if int(id) < 50} | {"1001": "something else"}
    assert_pages(seen["rebuilt"], Oracle(fewer).like(["7"], k=200))
