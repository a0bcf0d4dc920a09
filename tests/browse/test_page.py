"""The rankings side by side, in Chromium."""

import re

import pytest
from playwright.sync_api import expect

import spsearch
from tests.browse.support import HOSTILE, HOSTILE_ID
from tests.support.browser import browsing


def ids(result):
    return [hit.id for hit in result]


def test_the_columns_are_what_like_gives_and_lone_hits_stand_out(tab, index):
    page = tab.open(id="d1").page
    sp, related = (index.like(id="d1", measure=measure, explain=True) for measure in ("sp", "related"))
    assert page.locator(".column h2").all_inner_texts() == ["Sp", "related"]
    assert (tab.column("Sp"), tab.column("related")) == (ids(sp), ids(related))
    assert set(tab.ids(".alone")) == set(ids(sp)) ^ set(ids(related)) != set()
    first, terms = page.locator(".hit").first, [part.term for part in sp[0].explanation[:5]]
    assert first.locator("h3").inner_text() == sp[0].document["title"]
    assert first.locator(".value").inner_text() == f"{sp[0].similarity:.3f}"
    assert first.locator(".terms span").all_inner_texts() == terms
    assert terms[0] in set(first.locator(".snippet mark").all_inner_texts()) <= set(terms)
    expect(page.locator(".time")).to_have_text([re.compile(r"^[\d.,]+ ms$")] * 2)


def test_a_click_makes_a_hit_the_example_and_back_returns(tab, index):
    page = tab.open(id="d1", where="topic=sea").page
    second = tab.column("Sp")[1]
    tab.after(page.locator(".hit").nth(1).click)
    expected = ids(index.like(id=second, where={"topic": "sea"}))
    assert (tab.example(), tab.column("Sp")) == (second, expected)
    tab.after(page.go_back)
    assert tab.example() == "d1"
    tab.after(page.go_forward)
    tab.after(page.reload)
    assert (tab.example(), tab.column("Sp")) == (second, expected)


def test_every_way_to_pick_an_example_works_by_keyboard(tab, index):
    page = tab.open().page
    tab.press("/")
    page.keyboard.type("SEA cafe 1")
    expect(page.locator("[role=option] .id")).to_have_text(["d1", "d10", "d13", "d16", "d19", "d31"])
    tab.after(tab.press, "ArrowDown", "Enter")
    assert tab.example() == "d10"

    below = tab.column("related")[1]
    tab.after(tab.press, "j", "j", "l", "Enter")
    assert tab.example() == below

    tab.after(tab.press, "/", "d", "5", "Enter")  # With no wait for the suggestions.
    assert tab.example() == "d5"

    tab.after(tab.press, "r")
    assert tab.example() != "d5" and tab.column("Sp") == ids(index.like(id=tab.example()))

    text = "law0 & law1 #2\n" + "fox3 é " * 20_000  # Far more than a request's address may hold.
    tab.press("p")
    page.keyboard.insert_text(text)
    tab.after(tab.press, "Control+Enter")
    tab.after(page.reload)
    assert (tab.example(), tab.column("Sp")) == ("pasted text", ids(index.like(text=text)))


def test_filters_are_those_of_like(tab, index):
    page = tab.open(id="d0", k=5).page
    tab.after(page.get_by_role("link", name="topic: fox").click)
    tab.press("f")
    page.keyboard.type("year>=2030")
    tab.after(tab.press, "Enter")
    where = {"topic": "fox", "year": {"gte": 2030}}
    assert tab.column("related") == ids(index.like(id="d0", k=5, where=where, measure="related"))
    tab.after(page.get_by_label("Remove the filter topic=fox").click)
    tab.after(page.locator("#k").select_option, "20")
    assert tab.column("Sp") == ids(index.like(id="d0", k=20, where={"year": {"gte": 2030}}))


def test_every_filter_holds_however_it_is_typed_and_a_faulty_one_stays_in_its_box(tab, index):
    page = tab.open(id="d1").page

    def add(typed):
        page.fill("#filter", typed)
        tab.after(page.press, "#filter", "Enter")

    for typed in ("topic = sea", 'topic="sea"', "topic==sea"):
        tab.open(id="d1")
        add(typed)
        assert tab.column("Sp") == ids(index.like(id="d1", where={"topic": "sea"}))
    for typed in ("year<2020", "year<2050", "year!=2004"):
        add(typed)
    assert sorted(tab.column("Sp")) == ["d10", "d13", "d16", "d19", "d7"]
    for typed, message in (("topic sea", "has no comparison"), ("{sea", "is not JSON")):
        page.fill("#filter", typed)
        page.press("#filter", "Enter")
        expect(page.locator("#problem")).to_contain_text(message)
        assert "--" not in page.inner_text("#problem") and page.input_value("#filter") == typed
        assert len(tab.column("Sp")) == 5


def test_the_finder_counts_the_matches_that_it_does_not_show(tab):
    page = tab.open().page
    page.fill("#find", "cafe sea")
    expect(page.locator("#find-note")).to_contain_text("8 of 20 matches")
    page.fill("#find", "cafe sea 58")
    expect(page.locator("[role=option] .id")).to_have_text(["d58"])
    expect(page.locator("#find-note")).to_be_hidden()


def test_a_slow_answer_shows_a_sign_and_dims_the_old_example(tab):
    page, held = tab.open(id="d1").page, []
    page.route("**/api/example", lambda route: held.append(route))
    page.locator(".hit").first.click()
    expect(page.locator("#waiting")).to_be_visible()
    expect(page.locator("#side")).to_have_css("opacity", "0.3")
    while not held:
        page.wait_for_timeout(50)
    tab.after(held[0].continue_)
    expect(page.locator("#waiting")).to_be_hidden()
    expect(page.locator("#side")).to_have_css("opacity", "1")
    assert tab.example() != "d1"


def test_a_column_that_failed_can_be_tried_again(tab, index):
    tab.page.route("**/api/column", lambda route: route.fulfill(status=502, json={"error": "Lost."}), times=1)
    page = tab.open(id="d1").page
    assert tab.column("Sp") == [] and "Lost." in page.inner_text(".failed")
    page.get_by_role("button", name="Try again").click()
    expect(page.locator(".summary").first).to_contain_text("only here")
    assert tab.column("Sp") == ids(index.like(id="d1")) and page.locator(".failed").count() == 0


def test_new_titles_are_found_and_stripped_markup_can_be_seen(tab_on, tmp_path):
    text = 'Wrap it in <div class="fox"> and </div> to centre it.'
    with spsearch.create(tmp_path / "index") as index:
        index.add([{"id": "a", "title": "Red", "text": "centre it"}])
        with browsing(index.target, cwd=tmp_path) as site:
            tab = tab_on(site.url).open(id="a")
            page = tab.page
            assert page.get_by_role("button", name="Show the original").count() == 0
            for id, title in (("b", "Green"), ("a", "Blue")):
                index.add([{"id": id, "title": title, "text": text if id == "b" else "centre it"}])
                page.fill("#find", title[:3])
                expect(page.locator("[role=option] .id")).to_have_text([id])
            for state, where in (({"id": "b"}, "#example"), ({"id": "a", "judge": 1}, ".pooled")):
                tab.open(**state).page.get_by_role("button", name="Show the original").click()
                assert page.locator(f"{where} .text").inner_text() == text


def test_markup_and_scripts_stay_text(tab):
    page = tab.open(id="d0").page

    def check(selector):
        assert HOSTILE in page.locator(selector).first.text_content()
        assert page.evaluate(
            "[window.ran, document.querySelectorAll('body :is(script,img,b,i,u)').length]"
        ) == [
            None,
            0,
        ]

    check(".hit h3")
    check(".hit .snippet")
    tab.after(page.locator(".hit").first.click)
    assert tab.example() == HOSTILE_ID and page.title().startswith(HOSTILE)
    check("#example")
    page.fill("#find", "<script")
    check("[role=option]")
    tab.open(id="d0", judge=1)
    check("#pool")
    tab.open(id=HOSTILE, where=f"topic={HOSTILE}")
    check("#problem")
    check("#filters")
    tab.open(text=HOSTILE)
    check("#example")
    with pytest.raises(Exception, match="TrustedHTML"):  # The policy would stop a slip in the page's code.
        page.evaluate("document.body.innerHTML = '<b>bold</b>'")


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"id": "nobody"}, "has no document 'nobody'"),
        ({"text": "unheard words"}, "No other document shares a term"),
        ({"text": "unheard words", "judge": 1}, "No other document shares a term"),
        ({"id": "d0", "where": "colour=red"}, "No document has a field 'colour'"),
        ({"id": "d0", "where": "colour"}, "has no comparison"),
        ({"id": "d0", "where": '{"match_all": {}}'}, "needs a server"),
        ({"id": "d0", "k": "many"}, "no usable k"),
    ],
)
def test_what_goes_wrong_is_said_plainly(tab, state, message):
    assert message in tab.open(**state).page.inner_text("body")
    assert tab.ids(".hit, .pooled") == []


def test_it_fits_a_phone_and_follows_the_colour_scheme(tab):
    page = tab.page
    for state in ({"id": HOSTILE_ID}, {"id": "d0", "judge": 1}, {"id": "d0", "where": ["year>" + "0" * 200]}):
        tab.open(**state)
        for width in (1280, 320):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
    lefts = "columns => new Set(columns.map(column => column.offsetLeft)).size"
    assert page.locator(".column").evaluate_all(lefts) == 1
    page.set_viewport_size({"width": 1280, "height": 700})
    assert page.locator(".column").evaluate_all(lefts) == 2
    reds = "hit => ['color', 'backgroundColor'].map(c => +getComputedStyle(hit)[c].match(/\\d+/)[0])"
    ink, paper = page.locator(".hit").first.evaluate(reds)
    page.emulate_media(color_scheme="dark")
    dark_ink, dark_paper = page.locator(".hit").first.evaluate(reds)
    assert max(ink, dark_paper) < 60 and min(paper, dark_ink) > 200
