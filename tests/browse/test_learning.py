"""Learning from the marks in Chromium, and scoring `learned` only on what it has not seen."""

import pytest
from playwright.sync_api import expect

import spsearch
from spsearch.browse.judging import Judging
from spsearch.browse.marks import Marks
from spsearch.browse.rankings import Scope
from spsearch.relevance.questions import Example
from tests.browse.support import corpus
from tests.support.browser import browsing


@pytest.fixture
def notes(index, tmp_path):
    """An index of its own, since learning changes it. `index` has compiled the kernels."""
    with spsearch.create(tmp_path / "notes") as made:
        made.add(corpus()[:-1])
        yield made


def is_related(example, hit):
    """The same topic."""
    return int(example[1:]) % 3 == int(hit[1:]) % 3


def mark_pools(index, marks, ids):
    for id in ids:
        for hit in Judging(index, marks).pool(Example(id), Scope(10))[0]:
            marks.set(Example(id), hit.id, is_related(id, hit.id))


def score_of(judging):
    while (score := judging.score(Scope(10))).waiting:
        pass
    return score


def test_the_page_learns_from_the_marks_and_explains_the_new_column(notes, tab_on, tmp_path):
    marks = Marks(tmp_path / "m.qrels")
    mark_pools(notes, marks, [f"d{n}" for n in range(9)])
    with browsing(notes.target, "--qrels", marks.path) as site:
        tab = tab_on(site.url).open(id="d9", judge=1)
        page, offer = tab.page, tab.page.locator("#learning button")

        def mark_this_pool(id):
            tab.press(*("y" if is_related(id, hit) else "n" for hit in tab.ids(".pooled")))

        expect(page.locator("#learning")).to_contain_text("You have 9.")
        assert offer.count() == 0
        mark_this_pool("d9")
        expect(page.locator(".verdict")).to_contain_text("after 10 examples")
        expect(offer).to_have_text("Learn from 10 examples")
        report = notes.learn(qrels=marks.path, dry_run=True)
        offer.click()
        expect(page.locator("#learning .bars li").first).to_have_text(f"learned{report.quality[0].score:.1f}")
        expect(page.locator("#learning .outcome")).to_be_in_viewport()
        expect(page.locator("#score")).to_contain_text("mark examples that it did not learn from")

        tab.open(id="d20", judge=1)
        mark_this_pool("d20")
        expect(page.locator("#held-out")).to_contain_text("after 1 example")
        expect(page.locator(".verdict")).to_contain_text("after 11 examples")

        with spsearch.open(notes.target) as reopened:
            hits = reopened.like(id="d21", measure="learned", explain=True)
        assert tab.open(id="d21").column("learned") == [hit.id for hit in hits]
        strongest, column = hits[0].explanation[0], page.locator(".column[aria-label=learned]")
        shown = column.locator(".signals li").first.text_content()
        assert shown == f"{strongest.share / hits[0].score:.0%}{strongest.signal}"
        assert column.locator(".hit").first.locator(".signals li").count() == 3
        assert column.locator(".note").count() == 0
        assert "learned from this example" in tab.open(id="d0").page.inner_text(".note")


def test_the_score_credits_learned_only_on_examples_that_it_did_not_learn_from(notes, tmp_path):
    marks = Marks(tmp_path / "m.qrels")
    judging, seen, unseen = Judging(notes, marks), [f"d{n}" for n in range(12)], ["d30", "d31"]
    mark_pools(notes, marks, seen)
    for hit in range(60):  # Nothing is related to this one, and all that `learned` may find is marked.
        marks.set(Example("d12"), f"d{hit}", False)
    before = score_of(judging)
    notes.learn(qrels=marks.path)
    after = score_of(judging)
    assert after.held_out.examples == 0
    assert (after.fixed, after.unfinished) == (before.fixed, [])

    mark_pools(notes, marks, unseen)
    score = score_of(judging)
    assert (score.fixed.examples, score.held_out.examples) == (15, 2) and "learned" not in score.fixed.shares
    for label, share in score.held_out.shares.items():
        found = [is_related(id, hit.id) for id in unseen for hit in notes.like(id=id, measure=label.lower())]
        assert share == pytest.approx(100 * sum(found) / 20)
    assert list(score.held_out.shares) == ["Sp", "related", "learned"]

    notes.set_measure("sp")  # Weights that are in use would give way only to better ones.
    notes.learn(qrels=marks.path)
    assert score_of(judging).held_out.examples == 0
