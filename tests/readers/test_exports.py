"""What trackers, reference managers, data frames and search servers save."""

import json

import pytest

from spsearch.errors import InputError
from spsearch.model.documents import texts_of
from spsearch.model.settings import Settings
from spsearch.readers import Reader

TEXTS = ["The tide floods the low road", "Gulls nest on the old pier"]
RECORDS = [{"id": "t", "text": TEXTS[0]}, {"id": "g", "text": TEXTS[1]}]
HITS = [{"_index": "x", "_id": r["id"], "_score": 1, "_source": {"text": r["text"]}} for r in RECORDS]


def lines(*values):
    return "".join(json.dumps(value) + "\n" for value in values)


def read(name, **options):
    """Return each document's id and text."""
    reader = Reader(name, **options)
    return {d[reader.id_field]: " ".join(texts_of(d, reader.text_fields)) for d in reader}


def graphql(connection):
    return {"data": {"repository": {"issues": {"pageInfo": {"hasNextPage": False}, **connection}}}}


WRAPPED = {
    "pages": json.dumps([[RECORDS[0]], [], [RECORDS[1]]]),
    "pages in a row": json.dumps([RECORDS[0]]) + json.dumps([RECORDS[1]]),
    "a page on each line": lines(*({"total_count": 2, "items": [record]} for record in RECORDS)),
    "nodes": json.dumps(graphql({"nodes": [*RECORDS, None]})),
    "edges": json.dumps(graphql({"edges": [{"cursor": "c", "node": record} for record in RECORDS]})),
    "slurped replies": json.dumps([graphql({"nodes": [record]}) for record in RECORDS]),
    "by column": json.dumps({"id": {"0": "t", "1": "g"}, "text": dict(enumerate(TEXTS))}),
    "by labelled column": json.dumps({"text": {"t": TEXTS[0], "g": TEXTS[1]}}),
    "by index": json.dumps(dict(enumerate(RECORDS))),
    "split": json.dumps({"columns": ["text"], "index": ["t", "g"], "data": [[text] for text in TEXTS]}),
    "table": json.dumps({"schema": {"fields": [{"name": "text", "type": "string"}]}, "data": RECORDS}),
    "bulk": lines(
        {"index": {"_index": "x", "_id": "t"}},
        {"text": TEXTS[0]},
        {"create": {}},
        {"id": "g", "text": TEXTS[1]},
    ),
    "elasticdump": lines(*HITS),
    "replies": json.dumps({"took": 1, "responses": [{"status": 200, "hits": {"hits": [h]}} for h in HITS]}),
    "hits": json.dumps(HITS),
    "a reply": json.dumps(
        {"took": 1, "_shards": {"failures": []}, "hits": {"total": 2, "hits": HITS}}, indent=1
    ),
}


@pytest.mark.parametrize("name", ["a.json", "-"])
@pytest.mark.parametrize("kind", WRAPPED)
def test_records_come_out_of_their_wrapping(write, pipe, kind, name):
    assert list(Reader(pipe(WRAPPED[kind]) if name == "-" else write(name, WRAPPED[kind]))) == RECORDS


@pytest.mark.parametrize("action", ["update", "delete"])
def test_a_bulk_change_is_refused_by_name(write, action):
    change = [{action: {"_id": "z"}}, *[{"doc": {"text": "x"}}] * (action == "update")]
    name = write("a.ndjson", lines({"index": {}}, RECORDS[0], *change, {"index": {}}, RECORDS[1]))
    with pytest.raises(InputError, match=f"line 3: The bulk action '{action}'"):
        list(Reader(name))
    assert list(Reader(name, skip_bad=True)) == RECORDS


def test_documents_fetched_by_id_lose_their_wrapper(write):
    reply = {"docs": [hit | {"found": True} for hit in HITS]}
    assert list(Reader(write("a.json", json.dumps(reply)))) == RECORDS


def test_a_reply_without_sources_says_so(write):
    reply = {"took": 1, "hits": {"hits": [{"_index": "x", "_id": "t", "_score": 1}]}}
    with pytest.raises(InputError, match="_source"):
        list(Reader(write("a.json", json.dumps(reply))))


@pytest.mark.parametrize(
    "reply",
    [
        {"data": None, "errors": [{"message": "The query asks for too many nodes"}]},
        {"error": {"root_cause": [{"reason": "no such index as that"}]}, "status": 404},
        {"message": "Not Found", "documentation_url": "https://example.org", "status": "404"},
    ],
)
def test_a_saved_error_is_no_document(write, reply):
    with pytest.raises(InputError, match="a server's error"):
        list(Reader(write("a.json", json.dumps(reply))))


def test_a_series_gives_a_text_for_each_label(write):
    assert read(write("a.json", json.dumps({"4": TEXTS[0], "9": TEXTS[1]}))) == {"4": TEXTS[0], "9": TEXTS[1]}


@pytest.mark.parametrize(("body", "text"), [("bodyText", f"Flood {TEXTS[0]}"), ("content", TEXTS[0])])
def test_a_title_and_a_number_alone_do_not_make_an_issue(write, body, text):
    assert [*read(write("a.jsonl", lines({"number": 7, "title": "Flood", body: TEXTS[0]}))).values()] == [
        text
    ]


def test_an_envelope_beyond_the_size_of_a_record_streams(write):
    hits = [{"_id": str(number), "_source": {"text": "high tide " * 4000}} for number in range(900)]
    name = write("a.json", json.dumps({"took": 3, "hits": {"hits": hits}, "aggregations": {}}))
    assert [document["id"] for document in Reader(name)] == [hit["_id"] for hit in hits]


def test_several_lists_need_the_flag(write):
    name = write("a.json", json.dumps({"open": RECORDS[:1], "closed": RECORDS[1:]}))
    with pytest.raises(InputError, match="--records with one of: open, closed"):
        list(Reader(name))
    assert list(Reader(name, records="closed")) == RECORDS[1:]


def test_a_record_may_have_a_list_named_like_the_one_that_holds_it(write):
    records = [RECORDS[0] | {"items": []}, RECORDS[1]]
    assert list(Reader(write("a.json", json.dumps({"items": records})), records="items")) == records


def test_a_record_with_a_list_in_it_stays_one(write):
    record = RECORDS[0] | {"comments": [{"body": "It did so last spring too"}]}
    assert list(Reader(write("a.json", json.dumps(record)))) == [record]


@pytest.mark.parametrize(
    "header",
    [
        "Summary,Issue key,Issue id,Labels,Labels,Description",
        "Zusammenfassung,Vorgangsschlüssel,Vorgangs-ID,Labels,Labels,Beschreibung",
    ],
)
def test_jiras_csv(write, header):
    name = write(
        "a.csv", f"{header}\nFlood,SEA-1,501,road,tide,{TEXTS[0]}\nGulls,SEA-2,502,pier,,{TEXTS[1]}\n"
    )
    assert read(name) == {"SEA-1": f"Flood {TEXTS[0]}", "SEA-2": f"Gulls {TEXTS[1]}"}
    assert [document["Labels"] for document in Reader(name)] == [["road", "tide"], ["pier"]]


def test_an_index_from_before_tools_were_known_keeps_its_made_ids(write):
    name = write("a.csv", f"Summary,Issue key,Description\nFlood,SEA-1,{TEXTS[0]}\n")
    assert next(iter(read(name, into=Settings(text_fields=("Description",))))).startswith("a-0-")


def test_a_column_of_keys_is_offered_as_the_id(write):
    said = []
    list(Reader(write("a.csv", f"text,zone,ref\n{TEXTS[0]},a1,R-7\n{TEXTS[1]},a1,R-8\n"), notify=said.append))
    assert "--id-field ref" in said[-1]


def test_jiras_json_gives_the_text_of_its_trees(write):
    item = {
        "type": "listItem",
        "content": [{"type": "paragraph", "content": [{"type": "text", "text": "sand"}]}],
    }
    tree = {"type": "doc", "version": 1, "content": [{"type": "bulletList", "content": [item, item]}]}
    issues = [
        {"id": "501", "key": "SEA-1", "fields": {"summary": "Bags for the road", "description": tree}},
        {"id": "502", "key": "SEA-2", "fields": {"summary": "Gulls on the pier", "description": None}},
    ]
    name = write("a.json", json.dumps({"startAt": 0, "total": 2, "issues": issues}))
    assert read(name, id_field="key") == {
        "SEA-1": "Bags for the road sand\nsand",
        "SEA-2": "Gulls on the pier",
    }
    assert next(iter(Reader(name))) == issues[0]


REFERENCES = {
    "a.ris": "TY  - JOUR\nID  - k1\nTI  - Tidal\n  roads\nAU  - Ebb, A\nAB  - They flood\ntwice a day\n"
    "ER  - \n\nTY  - BOOK\nID  - k2\nT1  - Piers\nER  - \n",
    "a.nbib": "PMID- k1\nTI  - Tidal\n      roads\nAB  - They flood\n      twice a day\nAU  - Ebb A\n\n"
    "PMID- k2\nTI  - Piers\n",
    "plain.txt": "FN Clarivate\nVR 1.0\nPT J\nAU Ebb, A\nTI Tidal\n   roads\nID TIDES\n"
    "AB They flood twice a day\nUT k1\nER\n\nPT J\nTI Piers\nID TIDES\nUT k2\nER\n\nEF\n",
    "table.txt": "PT\tAU\tTI\tID\tAB\tUT\nJ\tEbb, A\tTidal roads\tTIDES\tThey flood twice a day\tk1\n"
    "J\tEbb, A\tPiers\tTIDES\t\tk2\n",
    "scopus.csv": "Authors,Title,Abstract,References,EID\n"
    f"Ebb A.,Tidal roads,They flood twice a day,{'Neap B. On the moon; ' * 20},k1\n"
    "Ebb A.,Piers,[No abstract available],,k2\n",
    "a.bib": '@string{t = "Tidal"}\n% a note\n@article{k1,\n  title = t # { {roads}},\n'
    '  abstract = "They \\emph{flood}\n    twice a day",\n}\n@book{k2, title = {Piers}}\n',
    "a.enw": "%0 Journal Article\n%F k1\n%T Tidal roads\n%X They flood\ntwice a day\n\n"
    "%0 Book\n%F k2\n%T Piers\n",
}


@pytest.mark.parametrize("name", REFERENCES)
def test_references_give_their_title_and_abstract(write, pipe, name):
    for given in write(name, "\ufeff" + REFERENCES[name].replace("\n", "\r\n")), pipe(REFERENCES[name]):
        found = {id: text.strip() for id, text in read(given).items()}
        assert found == {"k1": "Tidal roads They flood twice a day", "k2": "Piers"}


def test_the_exports_of_several_databases_share_the_firsts_fields(write):
    names = [
        write(name, REFERENCES[name].replace("k1", name)) for name in ("a.ris", "scopus.csv", "table.txt")
    ]
    found = read(names)
    assert [found[name] for name in names] == ["Tidal roads They flood twice a day"] * 3


def test_latex_becomes_text_and_a_broken_entry_is_a_bad_record(write):
    entries = (
        "@misc{a, title = {5% of M{\\\"u}ller's dikes}}\n@misc{b, title = {Open\n@misc{c, title = {Piers}}\n"
    )
    with pytest.raises(InputError, match="line 2: The entry lacks a brace"):
        read(write("a.bib", entries))
    assert read("a.bib", skip_bad=True) == {"a": "5% of Müller's dikes", "c": "Piers"}


def test_stray_quotes_in_tsv_merge_no_rows(write):
    name = write("a.tsv", 'id\ttext\n1\t"wet plank\n2\tdry rope\n3\tplank of 12"\n')
    assert read(name) == {"1": '"wet plank', "2": "dry rope", "3": 'plank of 12"'}


def test_a_quote_that_the_file_cuts_off_is_named(write):
    with pytest.raises(InputError, match="line 3: The file ends inside a quote"):
        read(write("a.csv", 'id,text\n1,rope\n2,"wet\nplan'))


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("id,text,cost\n1,rope,4\nTotal,,4\n", "row of totals"),
        ("```csv\nid,text,cost\n1,rope,4\n```\n", "code fence"),
    ],
)
def test_a_last_row_that_is_no_record_is_passed_over_with_a_notice(write, content, notice):
    said = []
    assert read(write("a.csv", content), notify=said.append) == {"1": "rope"}
    assert notice in said[-1]


def test_spaces_after_commas_are_not_part_of_the_cells(write):
    assert list(Reader(write("a.csv", 'id, text, zone\n1,"wet, old rope", pier\n'))) == [
        {"id": "1", "text": "wet, old rope", "zone": "pier"}
    ]
