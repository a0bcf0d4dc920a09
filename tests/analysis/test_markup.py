"""Only words count as words, and code keeps all of its own."""

import json

import pytest

from spsearch.analysis import Analyzer

PLAIN, STRIPPING = Analyzer("standard", version=1), Analyzer("standard", version=2)
CURRENT = Analyzer("standard")
RUN = {"type": "text", "text": "moss"}
TREES = [
    {
        "type": "doc",
        "content": [{"type": "heading", "content": [RUN]}, {"type": "paragraph", "content": [RUN]}],
    },
    {"root": {"type": "root", "children": [{"type": "paragraph", "children": [RUN]}] * 2}},
    {"nodeType": "document", "content": [{"nodeType": "paragraph", "content": [{"value": "moss"}]}] * 2},
    {"blocks": [{"type": "unstyled", "text": "moss", "inlineStyleRanges": []}] * 2},
    {"blocks": [{"type": "paragraph", "data": {"text": "<b>moss</b>"}}] * 2},
    {"ops": [{"insert": "mo"}, {"insert": "ss\nmoss"}, {"insert": {"image": "a.png"}}]},
]


@pytest.mark.parametrize(
    "text",
    [
        '<div class="note wide"><p style="color:red">Green <b>m</b>oss</p><p>grows</p></div>',
        "<style>p { color: red }</style>Green&nbsp;moss<br>grows<!-- draft --><script>go()</script>",
        '<A HREF="/a">Green</A> &#109;oss <img src="a.png" alt=""> grows',
        "<jats:p>Green <jats:italic>moss</jats:italic> grows</jats:p>",
        '[Green](https://example.org/a_(b) "a title") moss ![a photo](img/one.png) [grows](../two.md)',
        "[Green moss][ref] grows\n\n[ref]: https://example.org/page",
        "[![badge](https://example.org/b.svg)](https://example.org) Green moss grows",
        "Green [[Some page|moss]] ![[photo.png]] [grows](<https://example.org/page>)",
        "Green ![](data:image/png;base64,iVBORw0KGgo+AAAA/NSUhEUg==) moss grows",
        "---\nlayout: post\n---\n# Green *moss*\n\n```python\ngrows\n```",
        "h2. Green\n[moss|https://example.org/page] {color:#ff0000}grows{color} !shot.png|thumbnail!",
        "[quote=someone]Green[/quote] [url=https://example.org]moss[/url] grows",
        '<p class="a"id="b">Green</p> moss <img alt="<3" src="a.png"> grows',
        "&lt;p class=&quot;lead&quot;&gt;Green&amp;nbsp;moss&lt;/p&gt;&lt;p&gt;grows&lt;/p&gt;",
        "Green ![a photo](Pasted image 1.png) [moss](field notes/wet places.md) grows",
        '[vc_row][caption id="attachment_4" align="alignleft"]Green moss[/caption] grows[/vc_row]',
        json.dumps([{"type": "paragraph", "children": [{"text": word}]} for word in ("Green", "moss grows")]),
        json.dumps({"type": "doc", "content": [{"type": "text", "text": "Green moss grows"}]}, indent=2),
        "\x1b[32mGreen\x1b[0m moss grows",
    ],
)
def test_markup_is_not_counted(text):
    assert STRIPPING.vector([text]) == CURRENT.vector([text]) == {"green": 1, "moss": 1, "grows": 1}


@pytest.mark.parametrize(
    "written",
    [
        "[{}]",
        "<{}>",
        "[{0}|{0}]",
        "[{0}|{0}|smart-link]",
        "[{0}]({0})",
        '<a href="{0}">{0}</a>',
        "[url]{}[/url]",
    ],
)
def test_an_address_that_a_reader_sees_is_counted_once(written):
    address = "https://example.org/advisory/GHSA-7731"
    assert CURRENT.vector([f"See {written.format(address)} now"]) == PLAIN.vector([f"See {address} now"])


@pytest.mark.parametrize(
    "text",
    [
        '<nav><a href="/">Home</a></nav><p>Green moss grows</p><footer>Imprint</footer>',
        "<header><h1>A site</h1></header><article><header>Green</header>moss<footer>grows</footer></article>",
        '<div role="navigation"><div>Home</div> Shop</div>Green moss <div id="footer">Imprint</div>grows',
        '<html><div class="menu">Home</div><main>Green <nav>Next</nav>moss grows</main>Imprint</html>',
        '<div class="page sidebar"><aside>Tags</aside><article>Green moss grows</article></div>',
        '<script>show("<nav>")</script>Green <!-- <footer> -->moss grows<nav>Home</nav>',
        "<html><main></main><nav>Home</nav><p>Green moss grows</p></html>",
        "<nav><p>Green moss grows</p></nav>",
        "<p>Green</p> <blockquote>moss<footer>grows</footer></blockquote>",
    ],
)
def test_what_a_site_repeats_on_every_page_is_not_counted(text):
    assert CURRENT.vector([text]) == {"green": 1, "moss": 1, "grows": 1}


@pytest.mark.parametrize(
    "text",
    [
        "Map<String, List<Object>> rows = new HashMap<>(); Box<T> a; Pair<A, B> b; Set<Link> c; Foo<P> d;",
        "at com.shop.Cart.<init>(Cart.java:12)\n  at Object.<anonymous> (index.js:3)",
        "File \"<stdin>\", line 1, in <module>\nTypeError: <class 'int'> and <Cart object at 0x7f>",
        "#include <map>\n#include <sys/time.h>\nif (a<b && c>d) std::vector<int> v;",
        "usage: copy <source> <target> [options] <input> <output>",
        "handlers[kind](event); cells[row][column]; f(&params); a&copy=1",
        "Use `<div class=wide>` here:\n```\n<p>[a](b)</p>\n```",
        "<dependency><groupId>shop</groupId><version>2</version></dependency>",
        "while n<i and done=0 or left>3",
        '[{"type": "error", "code": "timeout"}]',
        "where $[f + g](x,t)$ is the sum",
        "Write to Shop <desk@example.org> when p<0.05 and q>1",
    ],
)
def test_code_keeps_every_word(text):
    assert STRIPPING.vector([text]) == PLAIN.vector([text])
    assert CURRENT.vector([text]).keys() >= PLAIN.vector([text]).keys()


def test_escaped_code_inside_html_keeps_its_words():
    assert set(STRIPPING.vector(["<pre>List&lt;b&gt; x&lt;/b&gt;</pre>"])) == {"list", "b", "x"}


@pytest.mark.parametrize("tree", TREES)
def test_a_tree_gives_its_text_also_when_kept_as_a_string(tree):
    assert STRIPPING.vector([tree]) == STRIPPING.vector([json.dumps(tree)]) == {"moss": 2}


def test_term_counts_are_no_tree():
    counts = {"type": 1, "content": 2, "root": 3, "blocks": 1}
    assert STRIPPING.vector([counts]) == counts


def test_the_stored_document_stays_as_given(make_index):
    style = '<p class="card wide shadow" style="margin: auto">{}</p>'
    texts = {"a": style.format("green moss"), "b": "moss", "c": style.format("dry sand"), "d": TREES[0]}
    index = make_index(texts)
    assert [hit.id for hit in index.like(id="a")] == [hit.id for hit in index.like(text=texts["a"])][1:]
    assert {hit.id for hit in index.like(id="a")} == {"b", "d"}
    assert {id: document["text"] for id, document in index.documents()} == texts
    assert index.verify().ok
