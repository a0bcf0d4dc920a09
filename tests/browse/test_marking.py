"""Marking hits in Chromium: slips of the hand, failures, and restarts."""

from itertools import count

import pytest
from playwright.sync_api import expect

import spsearch
from tests.browse.support import corpus
from tests.support.browser import browsing

PHONE = {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True}


def saved(tab, site):
    """Each hit's grade in the file, once the page has no request under way."""
    expect(tab.page.locator("#waiting")).to_have_attribute("hidden", "")
    return {hit: int(grade) for _, _, hit, grade in map(str.split, site.qrels.read_text().splitlines())}


@pytest.mark.parametrize("device", [{}, PHONE], ids=["mouse", "finger"])
def test_a_double_press_makes_one_mark_on_the_hit_that_was_pressed(site, tab_on, device):
    tab = tab_on(site.url, **device)
    page = tab.page
    page.clock.install(time=0)
    pool = tab.open(id="d1", judge=1).ids(".pooled")
    page.clock.pause_at(3600)  # So that two presses are a double one, however busy the machine is.

    root = page.locator("html")
    root.evaluate(
        "root => { root.dataset.clicks = 0; addEventListener('click', () => root.dataset.clicks++, true) }"
    )
    clicks = count(1)

    def press_twice(id):
        if device and id != pool[0]:
            page.wait_for_timeout(700)  # The browser counts taps at one spot by the real clock.
        button = page.locator(f"[data-id='{id}'] .yes")
        button.evaluate("button => button.scrollIntoView({block: 'end'})")
        box = button.bounding_box()
        for _ in range(2):
            (page.touchscreen.tap if device else page.mouse.click)(box["x"] + 20, box["y"] + 10)
            # A tap returns before its click arrives, and the page's clock must not run ahead of that.
            expect(root).to_have_attribute("data-clicks", str(next(clicks)))
            page.clock.run_for(200)
        page.clock.run_for(1000)

    for number, id in enumerate(pool[:3], 1):
        press_twice(id)
        assert saved(tab, site) == dict.fromkeys(pool[:number], 1)
        assert tab.ids(".pooled[aria-current]") == [pool[number]]
    press_twice(pool[1])
    assert saved(tab, site) == {pool[0]: 1, pool[2]: 1}


def test_u_undoes_the_last_marks_in_turn(site, tab):
    pool = tab.open(id="d1", judge=1).ids(".pooled")
    tab.press("y", "y", "y", "u")
    assert saved(tab, site) == {pool[0]: 1, pool[1]: 1} and tab.ids(".pooled[aria-current]") == [pool[2]]
    tab.press("k", "n")
    assert saved(tab, site) == {pool[0]: 1, pool[1]: 0}
    tab.press("u")
    assert saved(tab, site) == {pool[0]: 1, pool[1]: 1}
    tab.press("u", "u", "u")
    assert saved(tab, site) == {}


def test_changing_a_mark_in_a_finished_pool_leaves_the_page_where_it_is(site, tab):
    pool, page = tab.open(id="d1", judge=1).ids(".pooled"), tab.page
    tab.press(*"y" * len(pool))
    assert page.evaluate("scrollY") > 0
    page.evaluate("scrollTo(0, 0)")
    page.locator(".no").nth(1).click()
    expect(page.locator(".pooled").nth(1)).to_have_attribute("aria-current", "true")
    tab.press("k", "n")
    assert page.evaluate("scrollY") == 0
    assert saved(tab, site) == dict.fromkeys(pool, 1) | dict.fromkeys(pool[:2], 0)


def test_the_banner_goes_once_the_marks_that_failed_are_saved(site, tab):
    pool, page = tab.open(id="d1", judge=1).ids(".pooled"), tab.page
    page.route("**/api/mark", lambda route: route.abort())
    tab.press("y", "n")
    expect(page.locator("#problem")).to_contain_text("2 marks were not saved")
    page.unroute("**/api/mark")
    page.locator(".yes").first.click()
    assert saved(tab, site) == {pool[0]: 1} and page.locator("#problem").is_visible()
    page.get_by_role("button", name="Try again").click()
    expect(page.locator("#problem")).to_be_hidden()
    assert saved(tab, site) == {pool[0]: 1, pool[1]: 0}


def test_a_restart_keeps_the_score_and_an_old_tab_cannot_mark_another_index(index, tab_on, tmp_path):
    with browsing(index.target, cwd=tmp_path) as first:
        tab = tab_on(first.url).open()
        assert tab.page.locator("#score").is_hidden()
        tab.open(id="d1", k=5, where="year>2003", judge=1).press(*"y" * len(tab.ids(".pooled")))
        expect(tab.page.locator(".verdict")).to_contain_text("after 1 example")
        tab.open(id="d2", k=5, where="year>2003", judge=1)
    port = first.url.rpartition(":")[2]

    with browsing(index.target, "--port", port, cwd=tmp_path) as again:
        tab.press("y")  # The old tab goes on, since this is the same index.
        expect(tab.page.locator("#waiting")).to_have_attribute("hidden", "")
        assert "\nd2 0 " in (tmp_path / "notes.qrels").read_text()
        page = tab_on(again.url).page
        page.goto(again.url)
        expect(page.locator(".bars li")).to_have_text(["Sp100%", "related100%"])
        assert page.input_value("#k") == "5" and page.locator("#welcome").is_visible()
        assert "year>2003" in page.inner_text("#filters")

    with spsearch.create(tmp_path / "other") as other:
        other.add(corpus()[:9])
    with browsing(other.target, "--port", port, cwd=tmp_path):
        tab.press("y")
        expect(tab.page.locator("#problem")).to_contain_text("another index")
        assert not (tmp_path / "other.qrels").exists()
        tab.page.get_by_role("button", name="Reload").click()
        expect(tab.page.locator("#target")).to_contain_text("9 documents")
