"""Files can be indexed again: the unchanged are passed over, and what has gone is found."""

import gzip
import shutil
from pathlib import Path

import pytest

import spsearch
from spsearch.index import records
from spsearch.readers import Reader
from tests.support.rest import Rest

NOTES = {
    "notes/kiln.md": "fire the kiln",
    "notes/clay/wedge.md": "wedge the clay",
    "notes/glaze.md": "dip it",
}


def load(index, *paths, prune=False, allow_empty=False, **options):
    return index.load(Reader(paths, into=index.settings, **options), prune=prune, allow_empty=allow_empty)


@pytest.fixture
def notes(write):
    for name, text in NOTES.items():
        write(name, text)
    return "notes"


@pytest.fixture
def folder(tmp_path):
    with spsearch.create(tmp_path / "index") as index:
        yield index


def test_only_changed_files_are_analysed_and_only_what_has_gone_is_pruned(
    make_index, notes, write, ids, monkeypatch
):
    index = make_index({"by-hand": "a kiln shelf"})
    load(index, notes, write("notes-old/kept.md", "old glaze"))
    analysed, vector = [], records.document_vector
    monkeypatch.setattr(records, "document_vector", lambda d, s: analysed.append(d["text"]) or vector(d, s))
    write("notes/kiln.md", "cool the kiln")
    Path("notes/glaze.md").unlink()
    Path("notes-old/kept.md").unlink()

    again = load(index, notes)
    assert analysed == ["cool the kiln"]
    assert (again.indexed, again.unchanged, again.gone, again.pruned) == (2, 1, 1, 0)
    assert again.gone_example == "notes/glaze.md"
    assert len(index) == 5

    assert load(index, notes, prune=True).pruned == 1
    assert ids(index) == ["by-hand", "notes-old/kept.md", "notes/clay/wedge.md", "notes/kiln.md"]
    assert index.get("notes/kiln.md")["text"] == "cool the kiln"
    assert analysed == ["cool the kiln"]
    assert index.verify().ok


def test_rows_that_left_a_file_are_pruned_also_in_a_later_run(make_index, write, ids):
    index = make_index()
    load(index, write("a.csv", "id,text\n1,oak\n2,ash\n"), write("a.csv.csv", "id,text\n3,elm\n"))
    assert load(index, write("a.csv", "id,text\n1,oak\n")).gone == 1
    last = load(index, "a.csv", prune=True)
    assert (last.unchanged, last.pruned, ids(index)) == (1, 1, ["1", "3"])


def test_a_document_that_was_deleted_or_replaced_comes_back(make_index, notes):
    index = make_index()
    load(index, notes)
    index.delete("kiln.md")
    index.add([{"id": "glaze.md", "text": "something else"}])
    with pytest.warns(match="Replaced 1 record"):
        assert load(index, notes).unchanged == 1
    assert [index.get(id)["text"] for id in ("kiln.md", "glaze.md")] == ["fire the kiln", "dip it"]


def test_an_attached_index_is_pruned_of_its_files_documents_alone(server_url, new_target, write, ids):
    target = new_target(server_url)
    Rest(server_url).load(target.rpartition("/")[2], {"app": {"body": "the application's own"}})
    with spsearch.attach(target, "body") as index:
        load(index, write("a.csv", "id,body\n1,oak\n2,ash\n"))
        assert load(index, "a.csv").unchanged == 2
        load(index, write("a.csv", "id,body\n1,oak\n"), prune=True)
        assert ids(index) == ["1", "app"]
        assert index.get("1") == {"body": "oak"}


def test_a_note_keeps_its_id_and_label_however_it_is_named(folder, notes, write, ids, monkeypatch):
    load(folder, notes)
    before = ids(folder)
    write("notes/clay/wedge.md", "knead the clay")
    load(folder, "notes/clay/wedge.md", prune=True)
    assert folder.get("clay/wedge.md") == {
        "id": "clay/wedge.md",
        "label": "clay",
        "title": "wedge",
        "text": "knead the clay",
    }
    monkeypatch.chdir("notes")
    assert load(folder, ".", prune=True).unchanged == 3
    assert load(folder, "clay", prune=True).unchanged == 1
    assert ids(folder) == before


def test_a_file_that_its_folder_passes_over_is_not_pruned_with_it(folder, notes, write, ids):
    load(folder, notes)
    load(folder, write("notes/tools.csv", "id,text\nrib,a wooden rib\n"))
    assert load(folder, notes, prune=True).gone == 0
    assert load(folder, notes, exclude="clay/", prune=True).pruned == 1
    Path("notes/tools.csv").unlink()
    load(folder, notes, exclude="clay/", prune=True)
    assert ids(folder) == ["glaze.md", "kiln.md"]


def test_an_emptied_folder_is_pruned_only_on_purpose_and_a_missing_one_is_an_error(folder, notes):
    load(folder, notes)
    shutil.rmtree(notes)
    with pytest.raises(spsearch.InputError, match="Cannot read notes"):
        load(folder, notes, prune=True)
    assert len(folder) == 3
    Path(notes).mkdir()
    with pytest.raises(spsearch.InputError, match=r"notes gives no documents.*all 3 .*--allow-empty"):
        load(folder, notes, prune=True)
    assert len(folder) == 3
    assert load(folder, notes, prune=True, allow_empty=True).pruned == 3


@pytest.mark.filterwarnings("ignore:None of the 3 records")
@pytest.mark.parametrize("cause", ["excluded", "filtered", "only other files", "one of two folders"])
def test_a_folder_that_gives_nothing_for_any_reason_is_not_pruned(folder, notes, write, cause):
    paths = [notes, "more"] if cause == "one of two folders" else [notes]
    write("more/a.md", "slip")
    load(folder, *paths)
    before = len(folder)
    options = {"excluded": {"exclude": "*.md"}, "filtered": {"where": {"lable": "clay"}}}.get(cause, {})
    if not options:
        shutil.rmtree(notes)
        write("notes/kiln.png", b"\x89PNG")
    with pytest.raises(spsearch.InputError, match="Nothing was deleted"):
        load(folder, *paths, prune=True, **options)
    assert len(folder) == before


def test_a_record_that_cannot_be_read_has_not_gone(folder, write, ids):
    load(folder, write("a.jsonl", '{"id": 1, "text": "oak"}\n{"id": 2, "text": "ash"}\n'))
    write("a.jsonl", '{"id": 1, "text": "old oak"}\n{"id": 2, "text": "ash\n')
    with pytest.raises(spsearch.InputError, match="line 2"):
        load(folder, "a.jsonl", prune=True)
    assert folder.get("1")["text"] == "old oak"
    for _ in range(2):  # It is not passed over as unchanged either.
        with pytest.warns(UserWarning, match="bad records"):
            assert load(folder, "a.jsonl", prune=True, skip_bad=True).unchanged == 0
    assert ids(folder) == ["1", "2"]


def test_a_failed_export_prunes_nothing(folder, write):
    load(folder, write("a.csv", "id,text\n1,oak\n"))
    with pytest.warns(UserWarning, match="a.csv, since it is empty"):
        assert load(folder, write("a.csv", ""), prune=True).pruned == 0
    assert load(folder, write("a.csv", "id,text\n"), prune=True).pruned == 1


@pytest.mark.parametrize(
    "failed", [gzip.compress(b""), gzip.compress(b'[{"id": 1, "te')], ids=["empty", "cut"]
)
def test_nor_does_a_compressed_one_among_pages(folder, notes, write, failed):
    write("notes/posts.json.gz", gzip.compress(b'[{"id": 1, "text": "oak"}, {"id": 2, "text": "ash"}]'))
    assert load(folder, notes).indexed == 5
    write("notes/posts.json.gz", failed)
    with pytest.warns(UserWarning, match="posts.json.gz, since it is empty or has bad records"):
        assert load(folder, notes, prune=True).pruned == 0
    write("notes/posts.json.gz", gzip.compress(b"[]"))
    assert load(folder, notes, prune=True).pruned == 2


def test_a_broken_link_can_be_skipped(folder, notes):
    Path("notes/moved.md").symlink_to("nowhere.md")
    assert load(folder, notes, skip_bad=True).indexed == 3


def test_an_edited_row_without_an_id_leaves_no_copy_behind(folder, write):
    load(folder, write("a.csv", "text,size\nred oak,1\nash,2\n"))
    load(folder, write("a.csv", "text,size\nwhite oak,1\nash,2\n"), prune=True)
    assert sorted(document["text"] for _, document in folder.documents()) == ["ash", "white oak"]


def test_other_reading_flags_read_a_file_again(folder, write):
    load(folder, write("a.csv", "id,text\n1,è\n".encode("cp1252")))
    load(folder, "a.csv", encoding="cp1250")
    assert folder.get("1")["text"] == "č"


def test_a_pipe_has_nothing_to_prune(folder, pipe):
    with pytest.raises(spsearch.UsageError, match="no path to prune"):
        load(folder, pipe('{"id": 1, "text": "oak"}\n'), prune=True)
