"""Searching by the measure `learned`."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

import spsearch
from spsearch.index.learning.folds import CrossValidation
from spsearch.measure.learned import signals
from spsearch.measure.learned.reranker import DEPTH
from spsearch.model.learned import Learned
from spsearch.relevance.judgements import Links
from spsearch.relevance.questions import Example
from tests.support.rest import Rest
from tests.support.tickets import FIELDS, scores, tickets


def test_every_engine_learns_the_same_and_verifies(each_engine, new_target, folder_of):
    options = {
        "links_field": "duplicate_of",
        "signals": ["created", "component"],
        "vector_field": "embedding",
    }
    folder = folder_of(tickets(8))
    with spsearch.create(new_target(each_engine), text_fields=FIELDS, shards=2) as index:
        index.add(tickets(8))
        report, expected = index.learn(**options), folder.learn(**options)
        assert report.quality[0].score == pytest.approx(expected.quality[0].score)
        assert report.adopted and report.cutoffs == expected.cutoffs and index.verify(2).ok
    with spsearch.open(index.target) as again:
        for options in ({}, {"where": {"component": ["part3", "part4"]}}, {"fields": []}):
            assert scores(again.like(id="3-0", **options)) == pytest.approx(
                scores(folder.like(id="3-0", **options)), rel=1e-3
            )


def test_pages_never_overlap_and_go_on_past_the_depth_in_the_order_of_related(taught):
    index, _ = taught
    every = index.like(id="3-0", k=500)
    pages = [hit for offset in range(0, 130, 13) for hit in index.like(id="3-0", k=13, offset=offset)]
    assert pages == list(every) and len(every) == 119
    assert [hit.score for hit in every] == sorted((hit.score for hit in every), reverse=True)
    assert [hit.id for hit in every[DEPTH:]] == [
        hit.id for hit in index.like(id="3-0", k=500, measure="related")[DEPTH:]
    ]


@pytest.mark.parametrize(
    "examples", [{"id": "3-0"}, {"id": ["3-0", "40-1"], "text": "t0w1 t0w2"}, {"text": "t1w3 error"}]
)
def test_the_parts_add_up(taught, examples):
    hits = taught[0].like(**examples, k=110, explain=True)
    for hit in hits:
        assert sum(part.share for part in hit.explanation) == pytest.approx(hit.score)
        assert min(part.share for part in hit.explanation) >= 0 and hit.matched
    assert all(part.signal for part in hits[0].explanation)


def test_a_missing_title_date_or_vector_neither_helps_nor_harms(folder_of):
    documents = tickets(15)
    documents[7] = {key: documents[7][key] for key in ("id", "body", "duplicate_of")}
    documents[9] |= {"created": "soon", "embedding": [0.0] * 8, "title": ""}
    index = folder_of(documents)
    index.learn(links_field="duplicate_of", signals="created", vector_field="embedding")
    index.add({**documents[11], "embedding": [1.0, 2.0]})
    for example in ("3-1", "4-1", "5-1"):
        assert index.like(id=example, k=1)[0].document["topic"] == "topic0"
    shares = {
        hit.id: part.share
        for hit in index.like(id="0-0", k=DEPTH, explain=True)
        for part in hit.explanation
        if part.term == "created distance"
    }
    assert shares["3-1"] == shares["4-1"] == pytest.approx(np.mean(list(shares.values())))
    assert index.verify(30).ok


def test_verify_names_a_signal_that_is_wrong(taught, monkeypatch):
    monkeypatch.setattr(signals, "VOTER_POWER", 3)
    assert "The signal 'votes' differs from the reference." in taught[0].verify(2).problems


@pytest.mark.parametrize("in_a_field", [True, False])
def test_an_examples_own_links_cannot_reach_its_signals(folder_of, in_a_field):
    def values(own_links):
        links = (
            {each["id"]: [each["duplicate_of"]] for each in tickets()} | {"3-0": [], "3-1": []} | own_links
        )
        index = folder_of([each | {"duplicate_of": links[each["id"]]} for each in tickets()])
        chosen = Learned(links_field="duplicate_of") if in_a_field else Learned(links=links)
        relevance = Links({id: frozenset(named) for id, named in links.items()})
        validation = CrossValidation(index.engine, chosen, [Example("3-0")], relevance, lambda _: None)
        return validation.training[0].values[-1]

    without = values({})
    assert (values({"3-0": ["3-1", "5-0"], "3-1": ["3-0"], "4-0": ["4-1", "3-0"]}) == without).all()
    assert (values({"3-1": ["5-0"]}) != without).any()


def test_links_that_are_added_later_vote(folder_of):
    index = folder_of()
    index.engine.set_measure("learned", Learned({"related": 1, "votes": 5}, links_field="see"))
    best, *_, last = index.like(id="3-0", k=15)
    index.add(best.document | {"see": f"nothing; {last.id}"})
    assert index.like(id="3-0")[0].id == last.id


def test_a_document_is_scored_as_it_is_once_indexed(make_index):
    index = make_index(tickets(10), text_fields=FIELDS)
    weights = {"related": 1, "title letters": 2, "created distance": -1}
    index.engine.set_measure("sp", Learned(weights, title_field="title", fields={"created": "date"}))
    new = {key: value for key, value in tickets(10)[6].items() if key != "id"}
    for measure in ("sp", "related", "learned"):
        hits = index.like(document=new, measure=measure)
        assert (hits[0].id, hits[0].similarity) == ("3-0", 1)
        assert hits == index.like(id="3-0", include=True, measure=measure)
    assert "text fields are title, body" in index.like(document={"subject": "t0w1"}).reason
    with pytest.raises(spsearch.InputError, match="is not a document"):
        index.like(document="t0w1")


def test_a_mirror_learns_from_fields_that_it_did_not_keep_and_then_keeps_them(
    server_url, new_target, tmp_path
):
    url = new_target(server_url)
    Rest(server_url).load(url.rpartition("/")[2], {each["id"]: each for each in tickets(15)})
    with spsearch.mirror(url, tmp_path / "mirror", FIELDS, keep_text=False) as index:
        options = {"links_field": "duplicate_of", "signals": "created", "vector_field": "embedding"}
        dry = index.learn(**options, dry_run=True)
        assert index.get("3-0") == {}
        assert replace(index.learn(**options), verdict="") == replace(
            dry, stored=True, adopted=True, verdict=""
        )
        assert set(index.get("3-0")) == {"duplicate_of", "created", "embedding"}
        assert index.like(id="3-0")[0].id == "3-1" and index.verify(2).ok
        assert index.like(document=tickets()[6])[0].similarity == 1


def test_a_failed_copy_of_the_fields_is_a_note_since_the_weights_are_stored(server_url, new_target, tmp_path):
    url = new_target(server_url)
    documents = {each["id"]: each | {"meta": {"created": each["created"]}} for each in tickets(10)}
    Rest(server_url).load(url.rpartition("/")[2], documents)
    with spsearch.mirror(url, tmp_path / "mirror", FIELDS, keep_text=False) as index:
        with patch.object(index.engine, "sync", side_effect=spsearch.StorageError("The disk is full.")):
            report = index.learn(links_field="duplicate_of", signals="meta.created")
        assert report.stored and report.notes[-1].endswith("spsearch sync. The disk is full.")
        assert index.settings.learned.weights["meta.created distance"] < 0
        index.sync()
        assert "meta.created" in index.get("3-0")
