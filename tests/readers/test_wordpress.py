"""WordPress's export is read as a stream, and within the limits."""

import pytest

import spsearch
from spsearch.readers import Reader
from spsearch.readers.formats import wordpress

START = '\n<?xml version="1.0"?>\n<rss xmlns:wp="http://wordpress.org/export/1.2/"><channel><title>Birds</title>\n'
END = "</channel></rss>"


def item(id, text="", type="post", status="publish", more=""):
    return (
        f"<item><title>Post {id}</title><content:encoded><![CDATA[{text}]]></content:encoded>{more}"
        f"<wp:post_id>{id}</wp:post_id><wp:status>{status}</wp:status><wp:post_type>{type}</wp:post_type></item>\n"
    )


def test_posts_and_pages_are_documents_with_their_own_ids(write):
    more = (
        '<link>https://example.org/herons</link><category domain="post_tag">Marsh &amp;amp; fen</category>'
        "<wp:comment><title>Nice</title></wp:comment>"
    )
    others = item(8, type="attachment") + item(9, type="nav_menu_item") + item(10, status="trash")
    posts = item(7, "<p>Hérons\x0bwade</p>", more=more) + item(11, type="page", status="draft")
    said = []
    reader = Reader(write("blog.xml", START + others + posts + END), notify=said.append)
    first, second = reader
    assert reader.text_fields == ("title", "text")
    assert first == {
        **{"id": "7", "title": "Post 7", "text": "<p>Hérons wade</p>", "type": "post", "status": "publish"},
        **{"url": "https://example.org/herons", "tags": ["Marsh & fen"]},
    }
    assert second["id"] == "11" and "--where status=publish" in said[0]
    assert [post["id"] for post in Reader("blog.xml", where={"status": "publish"})] == ["7"]
    with pytest.raises(spsearch.InputError, match="no field 'nosuch'"):
        Reader("blog.xml", text_fields="nosuch")


def test_the_posts_before_a_cut_are_read(write):
    posts = iter(Reader(write("blog.xml", START + "".join(item(n, "word " * 99) for n in range(500)))))
    assert len([next(posts) for _ in range(500)]) == 500
    with pytest.raises(spsearch.InputError, match=r"blog.xml, line \d+: The XML is damaged or cut short"):
        next(posts)


def test_a_post_that_is_too_large_can_be_skipped(write, monkeypatch):
    monkeypatch.setattr(wordpress, "MAX_DOCUMENT_BYTES", 1000)
    reader = Reader(write("blog.xml", START + item(1, "x" * 2000) + item(2) + END), skip_bad=True)
    assert ([post["id"] for post in reader], reader.skipped) == (["2"], 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (START.replace("<rss", '<!DOCTYPE rss [<!ENTITY a "aa">]><rss'), "DOCTYPE"),
        (START + "<item>" * 100, "levels deep"),
        (START + "<!--" + "x" * 2**21, "longer than 1 MiB"),
    ],
    ids=["entities", "depth", "comment"],
)
def test_xml_that_could_exhaust_memory_is_refused(write, content, cause):
    with pytest.raises(spsearch.InputError, match=cause):
        list(Reader(write("blog.xml", content + END)))
