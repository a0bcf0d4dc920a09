"""Titles, snippets, and finding an example by its title."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import spsearch
from spsearch.browse import catalog, snippets
from spsearch.browse.display import Display

LONG = "A first line that is long enough to have been wrapped by"


@pytest.mark.parametrize(
    ("document", "title", "rest"),
    [
        ({"Subject": "Hello", "text": "One\nTwo"}, "Hello", "One\nTwo"),
        ({"title": " ", "name": "Ann", "text": "One"}, "Ann", "One"),
        ({"text": "\n One\r\n\r\nTwo"}, "One", "Two"),
        ({"text": "---\n\n## One\nTwo"}, "One", "Two"),
        ({"text": f"{LONG}\nan editor.\nTwo"}, f"{LONG} an editor.", "Two"),
        ({"text": f"{LONG} now. {LONG * 4}"}, f"{LONG} now.", LONG * 4),
        ({"text": "x" * 200}, "x" * 79 + "…", "x" * 200),
        ({"text": "---\ntags: [a]\n---\n# One\nTwo"}, "One", "Two"),
        ({"text": "<style>p {}</style><h1>One</h1> <p>Two &amp; <b>three</b></p>"}, "One", "Two & three"),
        ({"text": "Why <b>this</b>?\nTwo"}, "Why <b>this</b>?", "Two"),
        ({"other": 1}, "", ""),
    ],
)
def test_a_title_is_a_field_or_the_start_of_the_text(document, title, rest):
    display = Display(["text"])
    assert display.title_and_text(document) == (title, rest) and display.title(document) == title


def test_neither_an_embedding_nor_ready_made_counts_are_offered_as_filters():
    document = {"text": {"fox": 2}, "embedding": [0.5] * 384, "section": "sport"}
    assert Display(["text"]).fields(document) == [("section", "sport")]


def test_a_title_that_is_a_text_field_is_shown_once():
    document = {"key": 1, "page": {"title": "Foxes", "body": "They dig.", "tags": ["a", True]}}
    display = Display(["page.title", "page.body"], "key")
    assert display.title_and_text(document) == ("Foxes", "They dig.")
    assert display.fields(document) == [("page.tags", "a"), ("page.tags", "true")]
    of_sub_fields = Display(["page.title.raw", "page.body.english"])
    assert of_sub_fields.title_and_text({"page": document["page"]})[1].endswith("dig.")
    assert Display(["copied_to"]).title_and_text({"title": "Foxes", "body": LONG * 2}) == ("Foxes", LONG * 2)
    assert Display(["page.body"], title_field="key").title(document) == "1"


@pytest.mark.parametrize(
    ("text", "terms", "found"),
    [
        ("In an index, in_place", ["in"], ["In", "in"]),
        ("A study of running", ["studi", "run"], ["study", "running"]),
        ("İstanbul CAFÉ Straße", ["istanbul", "cafe", "strasse"], ["İstanbul", "CAFÉ", "Straße"]),
        ("東京都に住む", ["東京", "京都"], ["東京都"]),
        ("학교는 한국에 있다", ["한국"], ["한국"]),
        ("a c++ (x", ["c++", "(x", ""], ["c++", "(x"]),
    ],
)
def test_terms_are_found_whatever_the_analyzer_made_of_them(text, terms, found):
    assert snippets.highlighted(text, "", terms)[0][1::2] == found


def test_the_passage_is_where_the_weightiest_terms_are():
    text = "weak " + "word " * 200 + "strong and fair " + "word " * 200
    title, pieces = snippets.highlighted("Strongly weak", text, ["strong", "fair", "weak"])
    assert title == ["Strongly ", "weak", ""]
    assert (
        pieces[1::2] == ["strong", "fair"] and pieces[0].startswith("…word") and pieces[-1].endswith("word…")
    )


@given(st.text("ab İß東<\n", max_size=600), st.lists(st.text("abi東s", max_size=3), max_size=5))
def test_marking_never_changes_the_text(text, terms):
    title, passage = ("".join(pieces).strip("…") for pieces in snippets.highlighted(text, text, terms))
    assert title == text
    assert passage in " ".join(text.split()) and len(passage) <= 200 and bool(passage) == bool(text.strip())


def test_titles_that_are_not_held_are_found_by_search_and_new_ones_on_a_reload(tmp_path, monkeypatch):
    monkeypatch.setattr(catalog, "MOST_TITLES", 3)
    with spsearch.create(tmp_path / "index") as index:
        titles = catalog.Catalog(index, Display(["text"]))

        def find(typed):
            best, total = titles.find(typed)
            return [(entry.id, entry.title) for entry in best], total

        with pytest.raises(spsearch.NotFoundError, match="has no documents"):
            titles.random_id()
        index.add({"id": id, "text": text} for id, text in (("a", "Red foxes"), ("b", "Blue seas")))
        titles.refresh()
        assert titles.random_id({"a"}) == "b" and titles.random_id({"a", "b"}) in "ab"
        assert titles.has_all_titles and find("fox")[0] == [("a", "Red foxes")]
        index.add({"id": id, "text": text} for id, text in (("c", "Old laws"), ("z", "Grey foxes")))
        titles.refresh()
        assert titles.random_id({"a", "b"}) == "c" and not titles.has_all_titles
        assert find("grey fox") == find("z") == ([("z", "Grey foxes")], 1)
