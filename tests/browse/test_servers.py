"""The page where there is a server, and so a `more_like_this`."""

import json
import subprocess
import sys

from playwright.sync_api import expect

import spsearch
from spsearch.browse.api import Api
from spsearch.browse.marks import Marks
from tests.browse.support import corpus
from tests.support.browser import browsing
from tests.support.proxy import Drop, Proxy


def builtin(served, like, *filters, field="text"):
    clause = {"more_like_this": {"fields": [field], "like": [like]}}
    body = {"query": {"bool": {"must": clause, "filter": list(filters)}}}
    return [hit["_id"] for hit in served.rest("POST", f"{served.name}/_search", body)["hits"]["hits"]]


def unless(lost):
    def intercept(request, forward):
        if lost:
            raise Drop
        return forward()

    return intercept


def test_the_builtin_column_is_the_servers_own_answer(served, tmp_path):
    body = {"type": "text", "fields": {"stems": {"type": "text", "analyzer": "english"}}}
    served.existing({}, {"properties": {"body": body}})
    documents = {d["id"]: {"body": f"Foxes foxes. {d['text']}", "year": d["year"]} for d in corpus()[:-1]}
    served.rest.load(served.name, documents)
    with spsearch.attach(served.target, "body.stems") as index:
        api = Api(index, Marks(tmp_path / "m.qrels"))
        where = ["year>=2010", '{"range": {"year": {"lt": 2040}}}']
        hits = api.column({"ranking": "mlt-default", "id": "d0", "k": 10, "where": where})["hits"]
        nothing = api.column({"ranking": "mlt-default", "text": "fox1", "k": 10, "where": []})
    years = {"range": {"year": {"gte": 2010, "lt": 2040}}}
    assert [hit["id"] for hit in hits] == builtin(served, {"_id": "d0"}, years, field="body.stems") != []
    assert all(hit["terms"][0] in "".join(hit["title"][1::2] + hit["snippet"][1::2]) for hit in hits)
    assert nothing["hits"] == [] and "twice in the example" in nothing["notes"][0]


def test_a_mirrors_builtin_column_heeds_a_filter_on_a_key_of_a_flat_object(default, tmp_path):
    default.existing({}, {"properties": {"text": {"type": "text"}, "meta": {"type": "flat_object"}}})
    documents = {d["id"]: {"text": d["text"], "meta": {"topic": d["topic"]}} for d in corpus()[:-1]}
    default.rest.load(default.name, documents)
    with spsearch.mirror(default.target, tmp_path / "mirror", "text") as index:
        asked = {"id": "d0", "k": 10, "where": ["meta.topic!=fox"], "ranking": "mlt-default"}
        hits = Api(index, Marks(tmp_path / "m.qrels")).column(asked)["hits"]
    assert {documents[hit["id"]]["meta"]["topic"] for hit in hits} == {"sea", "law"}


def test_compare_reads_the_marks_and_a_lost_server_is_reported(default, tab_on, tmp_path):
    with spsearch.create(default.target) as index:
        index.add(corpus())
    qrels, lost = tmp_path / "m.qrels", []

    with (
        Proxy(default.url, intercept=unless(lost)) as proxy,
        browsing(default.through(proxy), "--qrels", qrels) as site,
    ):
        tab = tab_on(site.url).open(id="d1")
        page = tab.page
        assert tab.column("more_like_this") == builtin(default, {"_id": "d1"}) != []
        for judged, example in enumerate([{"id": "d0"}, {"text": "sea0 sea0 sea1 sea1\ncommon2"}], 1):
            tab.open(**example, judge=1)
            tab.press(*("yn"[place % 2] for place in range(len(tab.ids(".pooled")))))
            expect(page.locator(".verdict")).to_contain_text(f"after {judged} example")
        shares = [text.rstrip("%") for text in page.locator(".bars li").all_text_contents()]

        lost.append(True)
        assert "Cannot reach" in tab.open(id="d1").page.inner_text("#problem")
        lost.clear()
        tab.after(page.get_by_role("button", name="Try again").click)
        assert tab.column("Sp") and page.locator("#problem").is_hidden()

    command = [sys.executable, "-m", "spsearch", "compare", default.target, "--qrels", qrels, "--json"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    precision = {row["measure"]: row["mean"] for row in found["results"] if row["metric"] == "p@10"}
    names = {"Sp": "sp", "related": "related", "more_like_this": "mlt-default"}
    assert shares == [f"{label}{precision[name]:.0f}" for label, name in names.items()]


def test_a_mirror_has_the_builtin_column_and_outlives_its_server(served, tmp_path):
    """Two routed indices share every id, and the years are keywords, which the server sorts as text."""
    names, lost = [served.name + suffix for suffix in ("-a", "-b")], []
    fields = {"text": {"type": "text"}, "year": {"type": "keyword"}}
    try:
        for name in names:
            options = {"settings": {"number_of_shards": 2}, "aliases": {served.name: {}}}
            served.rest("PUT", name, {"mappings": {"properties": fields}, **options})
            lines = [
                line
                for n, d in enumerate(corpus()[:-1])
                for line in ({"index": {"_id": d["id"], "routing": "r"}}, {"text": d["text"], "year": str(n)})
            ]
            served.rest("POST", f"{name}/_bulk?refresh=true", lines)
        with (
            Proxy(served.url, intercept=unless(lost)) as proxy,
            spsearch.mirror(served.through(proxy), tmp_path / "mirror", "text") as index,
        ):
            api = Api(index, Marks(tmp_path / "m.qrels"))
            asked = {"id": f"d0@@{names[0]}", "k": 10, "where": ["year>=9"], "ranking": "mlt-default"}
            ids = [hit["id"] for hit in api.column(asked)["hits"]]
            years = {"terms": {"year": list(range(9, 60))}}
            expected = builtin(served, {"_index": names[0], "_id": "d0", "routing": "r"}, years)
            assert [id.partition("@@")[0] for id in ids] == expected and len(set(ids)) == 10
            assert all(int(index.get(id)["year"]) >= 9 for id in ids)
            others = api.column(asked | {"where": ["year!=3", "year!=6", "colour!=red"]})["hits"]
            years = {"bool": {"must_not": {"terms": {"year": ["3", "6"]}}}}
            expected = builtin(served, {"_index": names[0], "_id": "d0", "routing": "r"}, years)
            assert [hit["id"].partition("@@")[0] for hit in others] == expected
            lost.append(True)
            assert api.check(asked) == {}
            pool = api.pool(asked)
            assert pool["hits"] and "The hits of more_like_this are missing" in pool["notes"][0]
    finally:
        for name in names:
            served.rest.drop(name)
