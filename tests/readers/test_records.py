"""Fields, ids and bad records."""

import json

import pytest

from spsearch.errors import InputError
from spsearch.index.records import record
from spsearch.model.settings import Settings
from spsearch.readers import Reader


def lines(*documents):
    return "".join(json.dumps(document) + "\n" for document in documents)


@pytest.mark.parametrize(
    ("document", "field"),
    [
        ({"title": "Fox news", "body": "the red fox"}, "body"),
        ({"url": "http://a.example/b", "story": "the red fox ran home"}, "story"),
        ({"counts": {"fox": 2}}, "counts"),
        ({"_source": {"text": "the red fox"}}, "_source.text"),
        ({"标题": "雨", "正文": "北京今天下雨，明天也下雨"}, "正文"),
    ],
)
def test_the_obvious_text_field_is_taken_and_announced(write, document, field):
    notices = []
    reader = Reader(write("a.jsonl", lines({"id": 1, **document})), notify=notices.append)
    assert reader.text_fields == (field,)
    assert field in notices[0]


@pytest.mark.parametrize(
    ("document", "listed"),
    [
        ({"question": "where is the fox", "answer": "in the den"}, "question, answer"),
        ({"label": "food"}, "label"),
        ({"a": {"text": "red fox"}, "b": {"text": "blue sea"}}, "'a.text', 'b.text'"),
    ],
)
def test_candidates_are_listed_when_none_is_obvious(write, document, listed):
    with pytest.raises(InputError, match=f"--text-field with one or more of: {listed}"):
        Reader(write("a.jsonl", lines({"id": 1, **document})))


def test_a_named_field_that_no_record_has_is_an_error(write):
    name = write("a.csv", "id,title,body\n1,Fox,the red fox\n")
    with pytest.raises(
        InputError, match=r"no field 'text' \(it has id, title, body\)\. Pass --text-field body"
    ):
        Reader(name, text_fields=["title", "text"])
    with pytest.raises(InputError, match=r"no field 'key' .*--id-field"):
        Reader(name, id_field="key")
    with pytest.raises(InputError, match=r"a\.csv has no field 'text'"):
        list(Reader([write("b.csv", "id,text\n2,sea\n"), name]))


def test_a_named_field_may_first_appear_late_or_in_another_file(write):
    first = write("a.jsonl", lines(*({"id": n} for n in range(300)), {"id": "x", " Body": "fox"}))
    second = write("b.jsonl", lines({"id": "y", "title": "sea"}))
    documents = list(Reader([first, second], text_fields=["body", "title"]))
    assert documents[-2:] == [{"id": "x", "body": "fox"}, {"id": "y", "title": "sea"}]


def test_names_match_whatever_their_case_spaces_and_accents(write):
    name = write("a.csv", "Key,RE\u0301SUME\u0301 ,Topic,Other\n1,fox,a,b\n")
    reader = Reader(name, text_fields=["résumé"], id_field="key", label_field="topic")
    assert list(reader) == [{"key": "1", "résumé": "fox", "topic": "a", "Other": "b"}]


def test_documents_without_text_are_kept(write):
    documents = [{"id": "a", "text": ""}, {"id": "b", "text": None}, {"id": "c"}]
    assert list(Reader(write("a.jsonl", lines(*documents)))) == documents


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("7", "7"),
        ("7.0", "7"),
        ("0", "0"),
        ('"007"', "007"),
        ("1e5", "1e5"),
        ("1.10", "1.10"),
        ("9" * 30, "9" * 30),
    ],
)
def test_ids_stay_as_typed(write, written, expected):
    document = f'{{"id": {written}, "text": "fox"}}'
    for name in write("a.jsonl", document), write("a.json", f"[{document}]"):
        assert [found["id"] for found in Reader(name)] == [expected]


@pytest.mark.parametrize(
    ("fields", "id_field"),
    [({"_id": "7"}, "id"), ({"_id": {"$oid": "7"}}, "id"), ({"meta": {"key": 7}}, "meta.key")],
)
def test_an_exported_or_nested_id_reaches_the_index(write, fields, id_field):
    (document,) = Reader(write("a.jsonl", lines({"text": "fox", **fields})), id_field=id_field)
    assert document[id_field] == record(document, Settings(id_field=id_field)).id == "7"


def test_made_ids_survive_a_rerun_and_differ_between_files(write, pipe, tmp_path):
    def ids(path):
        return [document["id"] for document in Reader(path)]

    twins = "text\nfox\nfox\n"
    first = ids(write("a/x.csv", twins))
    assert ids(tmp_path / "a/x.csv") == ids(write("a/x.csv", twins + "sea\n"))[:2] == first
    others = [ids(write("b/x.csv", twins)), ids(write("a/x.csv", "text\nnew\nexport\n")), ids(pipe(twins))]
    assert len({*first, *(id for found in others for id in found)}) == 8


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ('{"id": "b", "text": "cut', "not valid JSON"),
        ('["b"]', "not an object"),
        ('{"text": "x"}', "no 'id'"),
        ('{"id": true}', "cannot be an id"),
        ('{"id": ["b"]}', "cannot be an id"),
        (f'{{"id": "{"b" * 513}"}}', "cannot be an id"),
        ('{"id": "b", "text": "\\ud83d"}', "half a character"),
        ('{"id": "b", "more": {"\\ud83d": 1}}', "half a character"),
        ('{"id": "b", "n": NaN}', "holds nan"),
        ('{"id": "b", "n": [1e999]}', "holds inf"),
        (f'{{"id": "b", "n": {2**64}}}', "beyond 64 bits"),
        (f'{{"id": "b", "n": [{"9" * 5000}]}}', "beyond 64 bits"),
        (f'{{"id": "b", "n": {"[" * 64}{"]" * 64}}}', "nested more than 64"),
        (f'{{"id": "b", "n": {"[" * 5000}{"]" * 5000}}}', "nested more than 64"),
        *(
            (f'{{"id": "b", "text": {{"fox": {count}}}}}', "has the count")
            for count in (0, -1, 1.5, '"2"', 2**31)
        ),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_record_stops_the_reader_or_is_counted(write, bad, cause):
    name = write("a.jsonl", f'{{"id": "a", "text": "x"}}\n\n{bad}\n{{"id": "c"}}\n')
    seen, notices = [], []
    with pytest.raises(InputError, match=rf"^a\.jsonl, line 3: .*{cause}.*--skip-bad"):
        seen.extend(Reader(name))
    assert len(seen) == 1
    reader = Reader(name, skip_bad=True, notify=notices.append)
    assert [document["id"] for document in reader] == ["a", "c"]
    assert reader.skipped == len(notices) == 1


def test_what_is_just_within_the_limits_is_taken_by_the_index(write):
    name = write("a.jsonl", f'{{"id": 1, "text": "", "n": {"[" * 63}{2**63 - 1}{"]" * 63}}}')
    (document,) = Reader(name)
    assert record(document, Settings()).document == document


def test_a_file_that_starts_badly_fails_before_anything_is_created(write):
    with pytest.raises(InputError, match="line 1: "):
        Reader(write("a.jsonl", '{"id": 1, "bo\n{"id": 2, "body": "red fox"}\n'))
    assert Reader("a.jsonl", skip_bad=True).text_fields == ("body",)
    with pytest.raises(InputError, match=r"Cannot read typo\.csv"):
        Reader(["a.jsonl", "typo.csv"], skip_bad=True)


@pytest.mark.parametrize(
    ("rest", "line"), [('{"id": 2,\n"text": oops}]', 4), ('{"id": 2}\n{"id": 3}]', 4), ("", 3)]
)
def test_a_broken_array_names_its_line(write, rest, line):
    with pytest.raises(InputError, match=f"line {line}: .*Nothing after it"):
        list(Reader(write("a.json", f'[\n{{"id": 1, "text": "x"}},\n{rest}'), skip_bad=True))


@pytest.mark.parametrize("indent", [None, 2])
def test_json_may_be_an_envelope_or_objects_in_a_row(pipe, indent):
    documents = [{"id": "a", "text": "fox"}, {"id": "b", "text": "sea"}]
    assert list(Reader(pipe(json.dumps({"total": 2, "items": documents}, indent=indent)))) == documents
    assert list(Reader(pipe("\n".join(json.dumps(d, indent=indent) for d in documents)))) == documents


def test_a_late_refusal_takes_the_same_path(write):
    name = write("a.csv", "id,text\na,fox\n")
    strict, lenient = Reader(name), Reader(name, skip_bad=True)
    next(iter(strict))
    with pytest.raises(InputError, match=r"a\.csv, line 2: Too long\."):
        strict.reject(InputError("Too long."))
    lenient.reject(InputError("Too long."))
    assert lenient.skipped == 1


def test_progress_rises_to_one_across_files(write, pipe):
    content = lines(*({"id": n, "text": "fox " * 250} for n in range(1000)))
    reader = Reader([write("a.jsonl", content), write("b.jsonl", content)])
    fractions = [reader.fraction for _ in reader]
    assert fractions == sorted(fractions)
    assert fractions[0] < 0.2
    assert (fractions[999], reader.fraction) == (0.5, 1)
    assert Reader(pipe(content)).fraction is None


def test_an_empty_input_is_mentioned(write):
    notices = []
    assert list(Reader(write("a.csv", "id,text\n"), notify=notices.append)) == []
    assert notices == ["a.csv has no documents."]


def test_a_filter_that_drops_the_first_record_of_an_export_keeps_its_settings(write):
    settings = Settings("english", ("title", "body"), weights=(3, 1))
    first = {"id": "1", "body": "foxes", "_spsearch": {"settings": settings.to_json(), "counts": {"a": 1}}}
    second, third = {"id": "2", "_spsearch": {"counts": {"b": 1}}}, {"id": "3", "body": "hens"}
    reader = Reader(write("a.jsonl", lines(first, second, third)), where={"id": {"not": "1"}})
    assert (reader.exported, reader.text_fields) == (settings, ("title", "body"))
    assert [document.get("_spsearch") for document in reader] == [
        {"settings": settings.to_json(), "counts": {"b": 1}},
        None,
    ]


def test_a_record_that_a_range_cannot_judge_spoils_no_other(write):
    good, bad = {"id": "1", "text": "fox", "year": 2020}, {"id": "2", "text": "hen", "Year": 1, "YEAR": 2}
    reader = Reader(write("a.jsonl", lines(good, bad)), where={"year": {"gte": 2000}}, skip_bad=True)
    assert (list(reader), reader.skipped) == ([good], 1)
