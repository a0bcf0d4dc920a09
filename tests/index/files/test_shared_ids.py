"""No record is lost silently to another with its id."""

import pytest

import spsearch
from spsearch.readers import Reader

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def load(index, *paths, **options):
    return index.load(Reader(paths, into=index.settings), **options)


def texts(index):
    return sorted(document["text"] for _, document in index.documents())


@pytest.fixture
def months(write):
    return write("may.csv", "id,text\n1,oak\n2,ash\n"), write("june.csv", "id,text\n1,elm\n2,yew\n3,fir\n")


@pytest.fixture
def folder(tmp_path):
    with spsearch.create(tmp_path / "index") as index:
        yield index


def test_shared_ids_are_reported_in_every_run_and_the_last_file_wins(make_index, months):
    index = make_index()
    for _ in range(2):
        with pytest.warns(match=r"2 records .*'1' in may.csv, line 2 and in june.csv, line 2.*--keep-both"):
            assert load(index, *months).lost == 2
        assert texts(index) == ["elm", "fir", "yew"]


def test_replacing_another_files_documents_is_reported_and_the_advice_works(make_index, months):
    index = make_index()
    load(index, months[0])
    with pytest.warns(match=r"Replaced 2 records .*'1' from may.csv.*--keep-both"):
        load(index, months[1])
    with pytest.warns(match="new id to 2 records"):
        load(index, *months, keep_both=True)
    assert texts(index) == ["ash", "elm", "fir", "oak", "yew"]


def test_kept_records_keep_their_ids_from_run_to_run(folder, months, write, ids):
    load(folder, months[0])
    with pytest.warns(match="new id to 2 records"):
        assert load(folder, months[1], keep_both=True).renamed == 2
    before = ids(folder)
    assert folder.get(before[1]) == {"id": before[1], "source_id": "1", "text": "elm"}
    assert before[1].startswith("1@june-")
    folder.delete("2")
    write("june.csv", "id,text\n1,old elm\n2,yew\n3,fir\n")
    with pytest.warns(match="new id"):
        assert load(folder, months[1], prune=True).pruned == 0
    assert ids(folder) == [id for id in before if id != "2"]
    assert texts(folder) == ["fir", "oak", "old elm", "yew"]


@pytest.mark.parametrize("keep_text", [True, False])
def test_records_of_one_file_that_share_an_id(tmp_path, write, keep_text):
    name = write("a.csv", "id,text\n1,oak\n1,ash\n1,elm\n1,elm\n")
    with spsearch.create(tmp_path / "index", keep_text=keep_text) as index:
        for _ in range(2):
            with pytest.warns(match="Lost 2 records"):
                load(index, name)
        with pytest.warns(match="new id"):
            load(index, name, keep_both=True)
        assert [len(index.like(text=word)) for word in ("oak", "ash", "elm")] == [1, 1, 1]


def test_copies_updates_and_moves_are_no_loss(folder, write):
    load(folder, write("a.csv", "id,text\n1,oak\n1,oak\n2,ash\n"), write("b.csv", "id,text\n2,ash\n3,elm\n"))
    load(folder, write("a.csv", "id,text\n1,red oak\n"), "b.csv")
    moved = write("a.csv", "id,text\n3,old elm\n"), write("b.csv", "id,text\n1,white oak\n2,ash\n")
    assert load(folder, *moved, prune=True).lost == 0
    assert texts(folder) == ["ash", "old elm", "white oak"]


def test_two_folders_with_a_note_of_one_name(folder, write):
    write("work/todo.md", "mend the gate"), write("home/todo.md", "sow the beans")
    load(folder, "work")
    with pytest.warns(match="'todo.md' from work/todo.md"):
        load(folder, "home")
    with pytest.warns(match="new id"):
        load(folder, "work", keep_both=True)
    assert texts(folder) == ["mend the gate", "sow the beans"]


def test_each_pipe_is_a_file_of_its_own(folder, pipe):
    load(folder, pipe("id,text\n1,oak\n"))
    load(folder, pipe("id,text\n1,oak\n"))
    with pytest.warns(match="'1' from standard input"):
        load(folder, pipe("id,text\n1,ash\n"))
    for tree in "elm", "yew":
        with pytest.warns(match="new id"):
            load(folder, pipe(f"id,text\n1,{tree}\n"), keep_both=True)
    assert texts(folder) == ["ash", "elm", "yew"]


def test_documents_that_remember_no_file_are_not_lost_silently(make_index, months):
    index = make_index({"1": "elm", "2": "ash"})
    with pytest.warns(match=r"Replaced 1 record .* such as '2'.*--keep-both"):
        assert load(index, months[1]).lost == 1
    index.add([{"id": "2", "text": "ash"}])
    with pytest.warns(match="new id to 1 record"):
        load(index, months[1], keep_both=True)
    assert texts(index) == ["ash", "elm", "fir", "yew"]
