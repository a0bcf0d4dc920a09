"""Blind judging: the page in Chromium, the file of marks, and the score."""

import random
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import ir_measures
import pytest
from playwright.sync_api import expect

from spsearch.browse import judging
from spsearch.browse.marks import Marks, pasted
from spsearch.browse.rankings import Scope
from spsearch.errors import InputError, StorageError
from spsearch.relevance.questions import Example
from tests.browse.support import HOSTILE_ID
from tests.support.browser import browsing


def test_marks_are_blind_go_to_the_file_at_once_and_survive_a_kill(index, tab_on, tmp_path):
    qrels = tmp_path / "notes.qrels"
    sp, related = ([hit.id for hit in index.like(id="d1", measure=m)] for m in ("sp", "related"))
    with browsing(index.target, cwd=tmp_path) as process:
        tab = tab_on(process.url)
        with tab.page.expect_response("**/api/pool") as pooled:
            page = tab.open(id="d1", judge=1).page
        pool = tab.ids(".pooled")
        assert sorted(pool) == sorted({*sp, *related})
        assert [id for id in pool if id in sp] != sp and [id for id in pool if id in related] != related
        assert {key for hit in pooled.value.json()["hits"] for key in hit} == {
            "id",
            "title",
            "text",
            "original",
            "related",
        }
        assert not qrels.exists()

        with page.expect_response(lambda reply: '"related":false' in (reply.request.post_data or "")):
            tab.press("y", "y", "y", "k", "u", "k", "n")
        assert qrels.read_text() == f"d1 0 {pool[0]} 1\nd1 0 {pool[1]} 0\n"
        expect(page.locator(".verdict")).to_contain_text("Mark every hit")

        process.kill()
        process.wait()
        tab.press("y")
        expect(page.locator("#problem")).to_contain_text(f"The mark for {pool[2]} was not saved")
        expect(page.locator(".progress")).to_have_text(f"2 of {len(pool)} marked")

    with browsing(index.target, cwd=tmp_path) as process:
        tab = tab_on(process.url).open(id="d1", judge=1)
        page = tab.page
        assert tab.ids(".pooled") == pool and tab.ids(".pooled:has(.no[aria-pressed=true])") == [pool[1]]
        tab.press(*("y" if id in related else "n" for id in pool[2:]), "n")  # The last is one too many.
        for id in pool[:2]:
            button = page.locator(f"[data-id='{id}'] .{'yes' if id in related else 'no'}")
            if button.get_attribute("aria-pressed") == "false":
                button.click()
        shared = 10 * len({*sp} & {*related})
        expect(page.locator(".bars li")).to_have_text([f"Sp{shared}%", "related100%"])
        expect(page.locator(".verdict")).to_have_text(
            "related leads after 1 example. That may still be noise."
        )
        tab.after(page.get_by_role("button", name="Next example").click)
        assert tab.example() != "d1" and tab.ids(".pooled")
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 0


def test_the_score_is_precision_as_ir_measures_computes_it(index, tmp_path):
    marks, scope, rng = Marks(tmp_path / "m.qrels"), Scope(5), random.Random(0)
    examples = [Example("d1"), Example("d2"), pasted("sea0 sea1 common3")]
    for example in examples:
        for hit in judging.Judging(index, marks).pool(example, scope)[0]:
            marks.set(example, hit.id, rng.random() < 0.6)
    qrels = list(ir_measures.read_trec_qrels(str(marks.path)))
    marks.set(Example("d4"), "d7", True)
    marks.set(Example("not a document"), "d7", True)

    restarted = judging.Judging(index, Marks(marks.path))
    while (score := restarted.score(scope)).waiting:
        pass
    for measure, label in (("sp", "Sp"), ("related", "related")):
        run = {
            e.id: {h.id: h.score for h in index.like(**e.arguments, k=5, measure=measure)} for e in examples
        }
        (precision,) = ir_measures.calc_aggregate([ir_measures.P @ 5], qrels, run).values()
        assert score.fixed.shares[label] == pytest.approx(100 * precision)
    assert "after 3 examples" in score.fixed.verdict and score.unfinished == [Example("d4")]


def test_an_id_with_a_space_and_an_escaped_one_still_counts_after_a_restart(index, tmp_path):
    marks, example = Marks(tmp_path / "m.qrels"), Example(HOSTILE_ID)
    assert " " in example.id and "%20" in example.id
    for hit in judging.Judging(index, marks).pool(example, Scope(3))[0]:
        marks.set(example, hit.id, True)
    assert judging.Judging(index, marks).score(Scope(3)).fixed.shares == {"Sp": 100, "related": 100}


def test_every_request_for_the_score_ranks_an_example_however_slow_the_rest_is(index, tmp_path, monkeypatch):
    monkeypatch.setattr(judging, "_RANKING_SECONDS", 0)
    (path := tmp_path / "m.qrels").write_text("d1 0 d4 1\nd2 0 d5 1\n")
    restarted = judging.Judging(index, Marks(path))
    assert [restarted.score(Scope(3)).waiting for _ in range(2)] == [1, 0]


def test_watching_the_score_seldom_makes_a_winner_of_noise():
    rng = random.Random(0)

    def wins(chance):
        a, b = ([sum(rng.random() < p for _ in range(5)) for _ in range(60)] for p in (chance, 0.5))
        return any(judging.verdict({"a": a[:n], "b": b[:n]})[1] for n in range(1, 61))

    assert sum(wins(0.5) for _ in range(200)) <= 16
    assert sum(wins(0.75) for _ in range(20)) == 20


def test_the_verdict_tells_a_sure_lead_from_an_unsure_one():
    good, close, poor = [5, 4] * 6, [4, 5] * 5 + [4, 4], [1, 1, 2] * 4
    assert judging.verdict({"a": poor, "b": good}) == (
        "b leads after 12 examples. That is more than noise.",
        True,
    )
    assert judging.verdict({"a": good, "b": close, "c": poor}) == (
        "a leads after 12 examples. The lead over c is more than noise, and that over b may not be.",
        False,
    )
    assert judging.verdict({"a": good, "b": good}) == ("a and b are level after 12 examples.", False)


def test_other_lines_of_the_file_and_other_writers_marks_are_kept(tmp_path):
    real, link = tmp_path / "real.qrels", tmp_path / "link.qrels"
    real.write_text("7\tQ0\tx\t3\n7 0 y -2\n7 0 z 1")
    real.chmod(0o600)
    link.symlink_to(real)
    Marks(link).set(Example("7"), "z", False)
    assert real.read_text() == "7\tQ0\tx\t3\n7 0 y -2\n7 0 z 0\n" and real.stat().st_mode & 0o777 == 0o600
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: Marks((real, link)[n % 2]).set(Example("a b"), f"h\n{n}", True), range(20)))
    assert Marks(real).of(Example("a b")) == {f"h%0A{n}": 1 for n in range(20)}


@pytest.mark.parametrize("content", [b"id,text\n1,notes\n", "1 0 a 1".encode("utf-16")])
def test_a_file_that_is_not_qrels_is_refused(tmp_path, content):
    (path := tmp_path / "notes").write_bytes(content)
    with pytest.raises(InputError, match="another --qrels"):
        Marks(path)


def test_a_folder_is_refused_as_the_file_of_marks():
    with pytest.raises(StorageError, match="another --qrels"):
        Marks(Path())


def test_a_mark_that_cannot_be_written_says_so(tmp_path, monkeypatch):
    marks = Marks(tmp_path / "m.qrels")
    monkeypatch.setattr("os.fsync", Mock(side_effect=OSError(28, "No space left on device")))
    with pytest.raises(StorageError, match="cannot be written"):
        marks.set(Example("a"), "b", True)
