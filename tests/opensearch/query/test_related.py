"""What `related`, weights and an index's measure need of a server."""

import pytest

import spsearch
from spsearch.cluster import requests
from spsearch.opensearch.query import related
from spsearch.opensearch.query.searcher import Searcher
from tests.support.corpus import ExhaustiveRelated, generated, ranking


def test_an_attached_index_scores_as_a_folder_does(served, tmp_path):
    pages = {"a": ("red fox", "a den by the sea"), "b": ("sea", "the red sea fox"), "c": ("den", "cub")}
    documents = {id: {"title": title, "body": body} for id, (title, body) in pages.items()}
    served.rest.load(served.name, documents)
    index = spsearch.attach(served.target, ["title^3", "body"], measure="related")
    folder = spsearch.create(tmp_path, text_fields=["title^3", "body"], measure="related")

    documents["c"] = {"title": "", "body": ["den", "cub"]}  # The same texts, in other fields.
    served.rest.load(served.name, {"c": documents["c"]})
    assert index.sync().updated == 1
    folder.add({"id": id, **document} for id, document in documents.items())
    for example in ({"id": "a"}, {"text": "sea den"}):
        assert dict(ranking(index.like(**example))) == pytest.approx(dict(ranking(folder.like(**example))))

    assert spsearch.attach(served.target, ["title^3", "body"]).settings.measure == "related"
    assert spsearch.attach(served.target, ["title^3", "body"], measure="sp").settings.measure == "sp"
    with pytest.raises(spsearch.UsageError, match=r"title\^3"):
        spsearch.attach(served.target, ["title", "body"])


def test_the_measure_outlives_the_companion(default):
    default.create({"a": "red fox"}).set_measure("related")
    default.rest("DELETE", f"spsearch.{default.name}")
    assert spsearch.open(default.target).settings.measure == "related"


def test_landmarks_are_drawn_again_only_once_a_sixteenth_has_changed(default, monkeypatch):
    index, more = spsearch.create(default.target, measure="related"), generated(200, seed=1, prefix="e")
    index.add(generated(2200))
    cluster, draws, example = index.engine.location.cluster, [], {"t20": 1, "t90": 2, "t200": 1}
    search = cluster.search
    monkeypatch.setattr(
        cluster,
        "search",
        lambda *given, **named: draws.append("hashCode" in str(given)) or search(*given, **named),
    )
    index.like(text=example)

    index.add(more[:130])
    lagging = index.like(text=example)
    fresh = {hit.id: hit for hit in spsearch.open(default.target).like(text=example, k=50)}
    assert sum(draws) == 1 and len(lagging) == 10
    for hit in lagging:
        assert hit.similarity == pytest.approx(fresh[hit.id].similarity)
        assert hit.score == pytest.approx(fresh[hit.id].score, rel=0.1)

    index.add(more[130:])
    assert index.like(text=example) == spsearch.open(default.target).like(text=example)
    assert sum(draws) == 2


def test_a_search_too_deep_for_the_server_holds_one_page_at_a_time(default, monkeypatch):
    documents, example = generated(600), {"t0": 1, "t3": 2, "t20": 1}
    index = spsearch.create(default.target, measure="related")
    index.add(documents)
    monkeypatch.setattr(related, "MAX_DEPTH", 100)
    monkeypatch.setattr(requests, "PAGE", 50)
    events, pages, decode_all = [], Searcher.pages, related.decode_all
    monkeypatch.setattr(
        Searcher, "pages", lambda *given: (events.append("page") or page for page in pages(*given))
    )
    monkeypatch.setattr(related, "decode_all", lambda each: events.append(len(each)) or decode_all(each))
    assert ranking(index.like(text=example, k=70)) == ExhaustiveRelated(documents).top([example], 70)
    assert len(events) > 10 and set(events[::2]) == {"page"} and max(events[1::2]) == 50


def test_a_copy_that_is_not_synced_yet_does_not_bring_its_original_past_a_filter(served):
    served.rest.load(served.name, {id: {"body": "red fox", "team": id} for id in "ab"})
    index = spsearch.attach(served.target, "body", measure="related")
    served.rest("PUT", f"{served.name}/_doc/copy?refresh=true", served.source("a") | {"team": "b"})
    assert [hit.id for hit in index.like(text="fox", where={"team": "b"})] == ["b"]
    assert [hit.id for hit in index.like(id="a")] == ["b"]
