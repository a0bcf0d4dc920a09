"""Which files of a folder are documents, and what a note's front matter gives."""

import gzip
import json

import pytest

from spsearch.errors import InputError, UsageError
from spsearch.index.records import record
from spsearch.model.settings import Settings
from spsearch.readers import Reader, read_text


def ids(folder, **options):
    return sorted(document["id"] for document in Reader(folder, **options))


@pytest.fixture
def site(write):
    for name in [
        "a.md",
        "b.mdx",
        "out/c.md",
        "sub/d.md",
        "sub/e.txt",
        "sub/f.txt",
        "node_modules/x/README.md",
    ]:
        write(f"repo/site/{name}", "some words")
    write("repo/.git/HEAD", "")
    return "repo/site"


def test_what_git_ignores_is_left_out_with_a_notice(site, write):
    write("repo/.gitignore", "/site/out/\n*.txt\n")
    write("repo/site/sub/.gitignore", "!e.txt\n/d.md\n")
    said = []
    assert ids(site, notify=said.append) == ["a.md", "b.mdx", "sub/e.txt"]
    assert ".gitignore" in said[0] and "3 in all" in said[0]
    assert ids(f"{site}/out") == ["c.md"]  # It was asked for by name.


@pytest.mark.parametrize("pattern", ["sub", "sub/", "./sub", "sub/**", "repo/site/sub", "[def].*"])
def test_exclude(site, pattern):
    assert ids(site, exclude=[pattern, "*.mdx"]) == ["a.md", "out/c.md"]


def test_a_folder_of_json_records(write):
    write("cards/one.json", json.dumps({"body": "a heron stands still"}))
    write("cards/two.json", json.dumps({"id": 2, "body": "an egret takes off"}))
    write("cards/more.jsonl", json.dumps({"id": 3, "body": "a crane calls out"}))
    write("cards/package.json", json.dumps({"name": "cards"}))
    write("cards/users.json", json.dumps([{"id": "u1"}, {"id": "u2"}]))
    said = []
    assert ids("cards", notify=said.append) == ["2", "3", "one.json"]
    assert "whose records have no body" in said[-1]


def test_a_sites_settings_are_no_documents(site, write):
    write("repo/site/sidebars.json", json.dumps({"docs": ["a", "b"]}))
    assert "sidebars.json" not in ids(site)


@pytest.mark.parametrize(
    "matter",
    [
        "---\ntitle: 'Herons: a life'\ntags: [birds, no]\ndate: 2024-05-01\nrank: 2\n---\n",
        '+++\ntitle = "Herons: a life"\ntags = ["birds", "no"]\ndate = 2024-05-01\nrank = 2\n+++\n',
    ],
)
def test_front_matter_becomes_fields(write, matter):
    fields = {"title": "Herons: a life", "tags": ["birds", "no"], "date": "2024-05-01", "rank": 2}
    assert list(Reader(write("a.md", matter + "They wade."))) == [
        fields | {"id": "a.md", "text": "They wade."}
    ]


def test_front_matter_that_is_not_yaml_still_gives_its_lines(write):
    (note,) = Reader(write("a.md", "---\ntitle: Herons: a life\nid: intro\n---\nThey wade."))
    assert (note["title"], note["id"], note["front_matter"]) == ("Herons: a life", "a.md", {"id": "intro"})


def test_a_rule_at_the_top_is_not_front_matter(write):
    text = "---\nThey wade.\n---\nThey fly."
    assert [note["text"] for note in Reader(write("a.md", text))] == [text]


def test_a_title_can_be_weighted_and_an_earlier_index_counts_as_it_did(write):
    write("notes/a.md", "---\ntitle: Herons\n---\nwade")
    (note,) = Reader("notes", text_fields=["title^3", "text"])
    weighted = Settings(text_fields=("title", "text"), weights=(3, 1), strip_markup=True)
    assert record(note, weighted).vector == {"herons": 3, "wade": 1}
    (note,) = Reader("notes", into=Settings())
    assert record(note, Settings()).vector == {"title": 1, "herons": 1, "wade": 1}


def test_mdx_loses_its_javascript_but_not_its_code(write):
    page = (
        "import Tabs from '@theme/Tabs';\n\n<Tabs groupId={os}>Herons</Tabs>\n\n```js\nimport a from 'b'\n```"
    )
    (note,) = Reader(write("a.mdx", page))
    assert set(record(note, Settings(strip_markup=True)).vector) == {"herons", "import", "a", "from", "b"}


def test_a_file_that_gives_no_documents_is_intact_only_if_it_has_bytes_and_can_be_parsed(write):
    for name in "abcde":
        write(f"site/{name}.md", "fox")
    write("site/cut.json", '{"items": [{"id": 1, "text": "red')
    write("site/cut.jsonl", '{"id": 1, "text": "red')
    write("site/failed.jsonl.gz", gzip.compress(b""))
    write("site/none.json", "[]")
    reader = Reader("site")
    intact = {file.name: reader.is_intact(file) for file in reader.listing.files if file.kind != "page"}
    assert intact == {"cut.json": False, "cut.jsonl": False, "failed.jsonl.gz": False, "none.json": True}


@pytest.mark.parametrize("path", ["a\0b.md", "a\ud800.md"], ids=["NUL", "surrogate"])
@pytest.mark.parametrize("read", [Reader, read_text])
def test_a_path_that_no_file_can_have_is_reported(read, path):
    with pytest.raises(InputError, match=r"Cannot read 'a.*\.md'.* Check the path"):
        read(path)


def test_a_file_named_with_a_dash_is_not_standard_input(write, pipe):
    write("-", "red fox")
    pipe("grey heron")
    assert list(Reader(".")) == [{"id": "-", "text": "red fox"}]


@pytest.mark.parametrize("target", ["gone.md", "b.md", "a.md/c.md"])
def test_a_link_that_cannot_be_followed_is_a_bad_record(write, tmp_path, target):
    write("notes/a.md", "fox")
    (tmp_path / "notes/b.md").symlink_to(target)
    with pytest.raises(InputError, match=r"Cannot read notes.b\.md"):
        ids("notes")
    assert ids("notes", skip_bad=True) == ["a.md"]


def test_a_pattern_with_a_reversed_range_is_ignored_as_by_git_but_refused_as_a_flag(write):
    write("notes/.gitignore", "[z-a].md\nb.md")
    write("notes/a.md", "fox")
    write("notes/b.md", "hen")
    assert ids("notes") == ["a.md"]
    with pytest.raises(UsageError, match="is not a pattern"):
        ids("notes", exclude="[z-a].md")
