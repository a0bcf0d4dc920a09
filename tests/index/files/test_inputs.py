"""What people who look for related pages and duplicates bring, and the right result on every engine."""

import json
from pathlib import Path

import pytest

import spsearch
from spsearch.model.where_text import parse_where
from spsearch.readers import Reader
from tests.support.rest import Rest


def found(index, **query):
    return [hit.id for hit in index.like(**query, measure="related")]


def load(index, *paths, **options):
    return index.load(Reader(paths, into=index.settings, **options), prune=True)


def test_words_meet_however_they_are_written(make_index):
    index = make_index(
        {
            "accents": "Reparación de la cámara térmica",
            "capitals": "REPARACION DE LA CAMARA TERMICA",
            "subject": "냉장고가 소음을 계속 내요",
            "object": "냉장고에서 소음이 납니다",
            "adverb": "세탁기가 계속 멈춰요",
            "camel": "Timeout in parseInvoiceHeader",
            "spaced": "Unable to parse invoice header",
            "typed": "Verlängerung des Arbeitsvertrags",
            "soft": "Verlänge\xad\nrung des Arbeits\xad\nvertrags",
            "hard": "Verlänge-\nrung des Arbeits-\nvertrags",
            "other": "Verlängerung des Urlaubs",
            "address": "Upgrade the codec [https://example.org/advisory/GHSA-7731]",
            "named": "Patch GHSA-7731",
        }
    )
    groups = [[member.id for member in group] for group in index.duplicates(1, measure="related")]
    assert groups == [["accents", "capitals"], ["hard", "soft", "typed"]]
    assert found(index, id="typed") == ["hard", "soft", "other"]
    assert found(index, id="subject") == ["object", "adverb"]
    assert sorted(found(index, text="냉장고")) == ["object", "subject"]
    assert found(index, id="spaced") == ["camel"]
    assert found(index, id="named") == ["address"]


def test_pages_are_related_by_their_content_and_their_titles(make_index, write):
    page = "<html><title>{}</title><nav>{}</nav><p>{}</p><footer>Imprint and terms</footer></html>"
    staff, guests = "Rota Payroll Keys Stock Suppliers Safety", "Rooms Breakfast Parking Spa Tours"
    write("site/staff/linen.html", page.format("Linen", staff, "Collect used towels at noon"))
    write("site/staff/tills.html", page.format("Tills", staff, "Count coins twice"))
    write("site/guests/bath.html", page.format("Bath", guests, "Leave used towels out by noon"))
    write("site/Compost heap.md", "Turn it weekly.")
    write("site/Compost tea.md", "Steep for two days.")
    index = make_index(text_fields=["title^3", "text"])
    load(index, "site")
    assert found(index, id="staff/linen.html") == ["guests/bath.html"]
    assert index.get("staff/linen.html")["title"] == "Linen"
    assert found(index, id="Compost heap.md") == ["Compost tea.md"]


def test_the_links_of_an_unchanged_page_follow_the_pages_that_come_and_go(make_index, write):
    write("notes/clay/wedge.md", "Before [[kiln]] and [[glaze]].")
    write("notes/kiln.md", "Fire it.")
    index = make_index()
    load(index, "notes")
    write("notes/glaze.md", "Dip it.")
    assert load(index, "notes").unchanged == 1
    assert index.get("clay/wedge.md")["links"] == ["kiln.md", "glaze.md"]
    assert load(index, "notes/clay/wedge.md").unchanged == 1
    Path("notes/kiln.md").unlink()
    load(index, "notes")
    assert index.get("clay/wedge.md")["links"] == ["glaze.md"]


def test_not_passes_the_documents_that_lack_the_field(make_index):
    fields = {"a": {}, "b": {"draft": True}, "c": {"draft": False}, "d": {"tags": ["old", "x"]}}
    index = make_index([{"id": id, "text": "green moss", **more} for id, more in fields.items()])
    for measure in ("sp", "related"):
        hits = index.like(text="moss", where={"draft": {"not": True}}, measure=measure)
        assert [hit.id for hit in hits] == ["a", "c", "d"]
    where = {"draft": {"not": [True, False]}, "tags": {"not": "old"}, "nosuch": {"not": 1}}
    assert [id for id, _ in index.documents(where)] == ["a"]
    with pytest.warns(UserWarning, match="No document passes the filter.*!="):
        assert list(index.neighbors(where={"draft": "no"})) == []
    with pytest.raises(spsearch.UsageError, match="text field"):
        index.like(id="a", where={"text": {"not": "green moss"}})
    with pytest.raises(spsearch.UsageError, match="'drfat', so != passes them all"):
        index.delete_where({"drfat": {"not": True}})
    assert index.delete_where({"draft": {"not": True}}) == 3


def test_a_key_joins_records_and_keeps_others_apart(make_index):
    study = "Twenty years of counting migrant herons on the northern salt marshes, part"
    index = make_index(
        [
            {"id": "one", "text": f"{study} one", "doi": "10.5555/h1"},
            {"id": "two", "text": f"{study} two", "doi": "10.5555/h2"},
            {"id": "two-bare", "text": f"{study} two", "doi": "n/a"},
            {"id": "long", "text": "Moss and frost. We measured forty roofs in winter.", "doi": "10.5555/M"},
            {"id": "short", "text": "Moss and frost", "doi": "https://doi.org/10.5555/m"},
            {"id": "bees", "text": "Bees", "doi": "n/a"},
            *({"id": f"e{n}", "text": "Editorial", "doi": f"10.5555/e{n}"} for n in range(12)),
        ]
    )

    def groups(**options):
        return [[member.id for member in group] for group in index.duplicates(measure="related", **options)]

    assert groups()[1:] == [["one", "two", "two-bare"]]
    assert groups(key_field="doi") == [["long", "short"], ["two", "two-bare"]]
    with pytest.raises(spsearch.NotFoundError, match="'DOI'"):
        groups(key_field="DOI")


@pytest.fixture
def folder(tmp_path):
    with spsearch.create(tmp_path / "index") as index:
        yield index


@pytest.mark.filterwarnings("error::UserWarning")
def test_only_the_records_that_pass_are_read(write, tmp_path, ids):
    tags = [{"model": "tag", "pk": n, "fields": {"name": "a long name of a tag"}} for n in range(300)]
    letters = [{"model": "letter", "pk": n, "fields": {"content": "Dear tenant, hello"}} for n in (1, 2)]
    write("dump.json", json.dumps([*tags, *letters, {"model": "note", "pk": 2, "fields": {"note": "ok"}}]))
    reader = Reader("dump.json", id_field="pk", where={"model": "letter"})
    with spsearch.create(tmp_path / "index", text_fields=reader.text_fields, id_field="pk") as index:
        index.load(reader)
        assert (reader.text_fields, reader.unwanted, ids(index)) == (("fields.content",), 301, ["1", "2"])


def test_a_filter_on_files_means_what_it_does_in_a_query(folder, write, pipe, ids):
    table = "id,Paid,text\na,03/04/2024,oak\nb,25/12/2024,ash\nc,,elm\n"
    load(folder, write("a.csv", table))
    assert load(folder, "a.csv", where={"paid": {"gte": "2024-04-01"}}).pruned == 1
    assert ids(folder) == ["a", "b"]
    assert [row["id"] for row in Reader(pipe(table), format="csv", where={"Paid": {"gte": 2024}})] == [
        "a",
        "b",
    ]
    with pytest.warns(UserWarning, match="None of the 3 records passes"):
        folder.load(Reader("a.csv", where={"paid": "never"}))


def test_a_page_that_becomes_a_draft_is_pruned(folder, write, ids):
    where = {"draft": {"not": True}, "label": {"not": "private"}}
    for name in ("a", "b", "private/c"):
        write(f"site/{name}.md", "moss")
    load(folder, "site", where=where)
    write("site/b.md", "+++\ndraft = true\n+++\nmoss")
    assert (load(folder, "site", where=where).pruned, ids(folder)) == (1, ["a.md"])


def test_an_empty_text_field_names_the_one_with_the_text(folder, write):
    with pytest.warns(UserWarning, match="--text-field heading"):
        load(folder, write("a.csv", "id,heading,text\n1,Door sticks,\n2,Lamp flickers, \n"))


def test_a_data_frame_is_added_row_by_row(folder):
    import numpy as np
    import pandas as pd

    frame = pd.DataFrame(
        {
            "text": ["green moss", None],
            "seen": pd.to_datetime(["2024-05-01", None]),
            "tags": [np.array(["a", "b"], dtype=object), []],
            7: pd.array([None, 3], dtype="Int64"),
        }
    )
    with pytest.raises(spsearch.UsageError, match="rename_axis"):
        folder.add(frame)
    assert folder.add(frame.rename_axis("id")) == 2
    assert dict(folder.documents()) == {
        "0": {"id": "0", "text": "green moss", "seen": "2024-05-01T00:00:00", "tags": ["a", "b"]},
        "1": {"id": "1", "tags": [], "7": 3},
    }


def test_an_attached_index_takes_not_and_several_limits(server_url, new_target):
    target = new_target(server_url)
    rows = {"a": {"year": 2019}, "b": {"year": 2021, "state": "draft"}, "c": {"year": 2022, "state": "live"}}
    Rest(server_url).load(
        target.rpartition("/")[2], {id: {"body": "moss", **row} for id, row in rows.items()}
    )
    with spsearch.attach(target, "body") as index:
        for typed, passing in (
            (["state!=draft", "nosuch!=1"], ["a", "c"]),
            (["year>2021", "year>=2019"], ["c"]),
            (["year<2021", "year<2030", "year!=2000"], ["a"]),
        ):
            assert [hit.id for hit in index.like(text="moss", where=parse_where(typed))] == passing


def test_a_sites_own_links_teach_a_measure_that_every_job_takes(folder, write):
    for n in range(12):
        write(f"site/part{n % 2}/p{n}.md", f"# Page {n}\nOn topic{n // 2} and moss. See [[p{n ^ 1}]].")
    write("site/part0/copy.md", Path("site/part0/p0.md").read_text())
    load(folder, "site")
    assert len(folder.learn(links_field="links").examples) == 13
    neighbors = dict(folder.neighbors(3, measure="learned"))
    assert neighbors["part0/p4.md"] == folder.like(id="part0/p4.md", k=3, measure="learned")
    (group,) = folder.duplicates(1, measure="learned")
    assert [member.id for member in group] == ["part0/copy.md", "part0/p0.md"]
    (vote,) = folder.classify(ids="part0/p4.md", k=1, measure="learned")
    assert vote.label == neighbors["part0/p4.md"][0].document["label"]
