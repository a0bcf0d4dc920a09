"""A page's title, its content and its links."""

import pytest

import spsearch
from spsearch.readers import Reader


def pages(*paths, **options):
    return {page["id"]: page for page in Reader(paths, **options)}


@pytest.mark.parametrize(
    ("name", "content", "title"),
    [
        ("a.md", "---\ntitle: Herons\n---\n# Wading birds\nThey wade.", "Herons"),
        ("a.md", "---\ntitle:\n---\n# Wading birds #\nThey wade.", "Wading birds"),
        ("a.md", "```sh\n# a comment\n```\n\n## The `grey` [heron](b.md) {#grey}", "The grey heron"),
        ("a.md", "Herons\n======\nThey wade.", "Herons"),
        ("a.rst", ".. _herons:\n\n******\nHerons\n******\n\nThey wade.", "Herons"),
        ("a.html", "<title>Birds</title><header><h1>A site</h1></header><h1>Herons<a>¶</a></h1>", "Herons"),
        ("a.html", "<title>Herons &amp; egrets</title><h2>Food</h2>", "Herons & egrets"),
        ("Grey herons v1.2.md", "#birds wade.", "Grey herons v1.2"),
        ("herons/index.html", "<p>They wade.", "herons"),
        ("Herons.txt", "# 1 in the marsh", None),
    ],
)
def test_a_page_has_a_title(write, name, content, title):
    (page,) = Reader(write(name, content))
    assert page.get("title") == title


def test_plain_text_has_its_name_as_a_title_when_one_is_asked_for(write):
    write("notes/Herons.txt", "They wade.")
    assert pages("notes", text_fields=["title^3", "text"])["Herons.txt"]["title"] == "Herons"


def test_a_name_that_grows_in_lower_case_still_loses_its_whole_suffix(write):
    (page,) = Reader(write("İzmir İli.MD", "A city by the sea."))
    assert page["title"] == "İzmir İli"


def test_the_text_of_a_page_is_its_content(write):
    around = "<html><title>Herons | Birds</title><nav>Home</nav>{}<footer>Imprint</footer></html>"
    write("site/a.html", around.format("<div>Share</div><main><h1>Herons</h1>They wade.</main>"))
    write("site/b.html", around.format("<p>They fish."))
    assert [page["text"] for page in Reader("site")] == ["Herons\nThey wade.", "Herons | Birds\nThey fish."]


@pytest.mark.parametrize("path", ["notes", "notes/a.md"])
def test_a_text_field_that_no_page_has_is_an_error(write, path):
    write("notes/a.md", "---\ntags: [birds]\n---\nThey wade.")
    for fields in (["nosuch"], ["nosuch^3", "text"], ["title", "nosuch"]):
        with pytest.raises(spsearch.InputError, match=r"no field 'nosuch' \(it has tags, title, text\)"):
            Reader(path, text_fields=fields)
    with pytest.raises(spsearch.InputError, match="--text-field"):
        Reader(path, text_fields=["title", "tags"])
    for fields, body in (["tags", "text"], "text"), (["title", "body"], "body"), (["title"], "text"):
        (page,) = Reader(path, text_fields=fields)
        assert (page["title"], page["tags"], page[body]) == ("a", ["birds"], "They wade.")


@pytest.fixture
def site(write):
    for name in ("index.md", "birds/Grey heron.md", "birds/egret.md", "fish/index.md", "fish/pike.html"):
        write(f"site/{name}", "words")
    return "site"


@pytest.mark.parametrize(
    ("link", "target"),
    [
        ('[a](egret.md#food "a title")', "birds/egret.md"),
        ("[a](Grey%20heron.md) [b](<Grey heron.md>)", "birds/Grey heron.md"),
        ("[a](../fish/)", "fish/index.md"),
        ("[a](../egret/)", "birds/egret.md"),
        ("[a](/birds/egret.html?from=x)", "birds/egret.md"),
        ("[a](/manual/fish/pike)", "fish/pike.html"),
        ("[a](/)", "index.md"),
        ("[a][1]\n\n[1]: ../fish/pike.html", "fish/pike.html"),
        ("[[grey heron#Food|a]]", "birds/Grey heron.md"),
        ("![[pike]]", "fish/pike.html"),
        ('[a]({{< relref "egret.md" >}})', "birds/egret.md"),
        ("[a]({% link fish/index.md %})", "fish/index.md"),
        (":doc:`a </birds/egret>`", "birds/egret.md"),
        ('<a class="x" href="egret.md">a</a>', "birds/egret.md"),
        ("[a](https://example.org/birds/egret.md) [b](gone.md) [c](#top) [d](stork.md) ![](egret.png)", None),
        ("`[[egret]]`\n```\n[a](egret.md)\n```\n<!-- [[egret]] --> [a](/tags/egret/)", None),
    ],
)
def test_links_to_pages_of_the_same_folder_are_a_field(site, write, link, target):
    write("site/birds/stork.md", link)
    assert pages(site)["birds/stork.md"].get("links") == (target and [target])


def test_the_links_of_navigation_are_left_out(site, write):
    write("site/fish/carp.html", "<nav><a href=../index.md>Home</a></nav><p><A HREF='pike.html'>Pike</A>")
    assert pages(site)["fish/carp.html"]["links"] == ["fish/pike.html"]


def test_links_are_the_ids_that_the_pages_get(site, write):
    write("site/birds/egret.md", "---\nslug: white\nlinks: other\n---\n[[Grey heron]] [[stork]]")
    write("site/birds/stork.md", "---\nslug: tall\n---\n")
    write("more/a.md", "[[egret]]")
    both = pages(site, "more")
    assert both["site/birds/egret.md"]["links"] == [
        "other",
        "site/birds/Grey heron.md",
        "site/birds/stork.md",
    ]
    assert "links" not in both["more/a.md"]
    named = pages("site/birds/egret.md", "site/birds/stork.md")
    assert named["site/birds/egret.md"]["links"] == ["other", "site/birds/stork.md"]
    by_slug = {page["slug"]: page for page in Reader(site, id_field="slug")}
    assert by_slug["white"]["links"] == ["other", "birds/Grey heron.md", "tall"]


@pytest.mark.parametrize("text_fields", [[], ["summary", "text"]])
def test_a_title_can_be_the_id(write, text_fields):
    write("notes/a.md", "---\nsummary: A wader\n---\n# Grey heron\nIt stands still.")
    (page,) = Reader("notes", id_field="title", text_fields=text_fields)
    assert page["title"] == "Grey heron"


def test_links_that_are_no_ids_move_beside_a_field_called_front_matter(write):
    write("notes/a.md", "---\nfront_matter: short\nlinks: [1]\n---\n[b](b.md)")
    write("notes/b.md", "fox")
    page, _ = Reader("notes")
    assert (page["links"], page["front_matter"]) == (["b.md"], {"front_matter": "short", "links": [1]})
