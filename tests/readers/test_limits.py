"""Input beyond the limits is refused, and input below them is streamed."""

import gzip
import io
import json
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, MAX_TERMS
from spsearch.readers import Reader, read_text


def expanding(start, unit, mebibytes, end=b""):
    """Return a gzip file whose middle is one member, repeated."""
    return gzip.compress(start) + gzip.compress(unit * (2**20 // len(unit))) * mebibytes + gzip.compress(end)


@pytest.mark.parametrize(
    ("suffix", "start", "unit", "cause"),
    [
        ("jsonl", b'{"text": "', b"a", "line 1: The record is larger than 32 MiB"),
        ("json", b'[{"text": "', b"a", "line 1: The record is larger than 32 MiB"),
        ("json", b"[", b" ", "larger than 32 MiB"),
        ("csv", b"id,text\n1,", b"a", "line 2: The record is larger than 32 MiB"),
        ("csv", b'id,text\n1,"', b"a" * 1023 + b"\n", "line 2: .*quote is left open"),
        ("jsonl", b"", b"\n", "lines in a row are empty"),
        ("md", b"", b"a", "larger than 32 MiB"),
        ("parquet", b"PAR1\0", b"a", "expands"),
    ],
    ids=lambda value: value[:12],
)
def test_a_small_file_that_expands_hugely_is_refused_early(write, suffix, start, unit, cause):
    # The archive is cut short after a gibibyte, so reading it all would give another error.
    name = write(f"a.{suffix}.gz", expanding(start, unit, 1024)[:-30])
    with pytest.raises(InputError, match=cause):
        list(Reader(name))


def test_an_oversized_line_can_be_skipped(write):
    name = write("a.jsonl.gz", expanding(b'{"id": 1, "text": "', b"a", 33, b'"}\n{"id": 2, "text": "fox"}'))
    reader = Reader(name, skip_bad=True)
    assert (list(reader), reader.skipped, reader.position[-1]) == ([{"id": "2", "text": "fox"}], 1, "2")
    with pytest.raises(InputError, match="larger than 32 MiB"):
        read_text(name)


def test_size_counts_bytes_and_not_characters(write):
    with pytest.raises(InputError, match="larger than 32 MiB"):
        list(Reader(write("a.txt.gz", expanding(b"", "🦊".encode(), 33))))


def test_too_many_ready_made_terms_are_refused(write):
    name = write("a.jsonl", json.dumps({"id": 1, "text": dict.fromkeys(range(MAX_TERMS + 1), 1)}))
    with pytest.raises(InputError, match="more than 500,000 terms"):
        list(Reader(name))


@pytest.mark.parametrize(
    ("row", "cause"),
    [(b"a" * (MAX_DOCUMENT_BYTES + 1), "expands"), (b"<c/>" * 600_000, "larger")],
    ids=["bytes", "cells"],
)
def test_a_workbook_that_expands_hugely_is_refused(write, row, cause):
    plain, out = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as original, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in original.namelist():
            copy.writestr(
                name, original.read(name).replace(b"<sheetData>", b"<sheetData><row>" + row + b"</row>")
            )
    with pytest.raises(InputError, match=cause):
        Reader(write("a.xlsx", out.getvalue()))


def test_a_parquet_file_that_expands_hugely_is_refused(write):
    pq.write_table(
        pa.table({"text": ["a" * (MAX_DOCUMENT_BYTES + 1)]}), write("a.parquet", b""), compression="zstd"
    )
    with pytest.raises(InputError, match="expands"):
        Reader("a.parquet")


@pytest.mark.parametrize(
    ("start", "unit"),
    [
        (b"", b'{"id": 1, "text": "red fox"}\n'),
        (b"[", b'{"id": 1, "text": "red fox"},'),
        (b"id,text\n", b"1,red fox\n"),
    ],
)
def test_the_first_document_comes_before_the_file_is_read(write, start, unit):
    reader = Reader(write("a.gz", expanding(start, unit, 1024)))
    assert next(iter(reader)) == {"id": "1", "text": "red fox"}
    assert reader.fraction < 0.1


def test_commas_in_a_text_are_not_values(write):
    text = 'a,"[' * 1_100_000
    assert list(Reader(write("a.jsonl", json.dumps({"id": "a", "text": text})))) == [
        {"id": "a", "text": text}
    ]


def test_millions_of_tiny_values_are_refused_before_they_are_parsed(write):
    with pytest.raises(InputError, match="more than 2,000,000 values"):
        Reader(write("a.jsonl.gz", expanding(b'{"text": "a", "n": [', b"[],", 30, b"[]]}")))


def test_a_bad_key_in_a_long_envelope_is_reported(write):
    start = '{"about": "' + "a" * 3_000_000 + '", "b\\q": 1, "items": ['
    with pytest.raises(InputError, match="line 1: This is not valid JSON"):
        Reader(write("a.json", start + '{"text": "red fox"},' * 100_000 + "{}]}"))


def test_rich_text_that_is_too_deep_inside_an_envelope_is_reported(write):
    tree = '{"type": "doc", "content": ' + '{"content": ' * 600 + "1" + "}" * 601
    with pytest.raises(InputError, match="nested more than 64"):
        Reader(write("a.json", '{"items": [{"body": ' + tree + "}]}"))


def test_an_entity_of_thousands_of_digits_is_read_as_a_browser_does(write):
    entity = "&#" + "9" * 5000 + ";"
    (page,) = Reader(write("a.html", f'<h1>red {entity}</h1><a href="{entity}">fox</a>'))
    assert page["text"] == "red \ufffd\nfox"
    item = f"<item><title><![CDATA[red {entity}]]></title></item>"
    (post,) = Reader(write("a.xml", f"<rss><channel>{item}</channel></rss>"), format="wordpress")
    assert post["title"] == "red \ufffd"


def test_bibtex_abbreviations_that_expand_hugely_are_refused(write):
    strings = "".join(f"@string{{s{n + 1} = {' # '.join([f's{n}'] * 100)}}}\n" for n in range(3))
    name = write("a.bib", f"@string{{s0 = {{{'a' * 50}}}}}\n{strings}@book{{a, title = {{Foxes}}}}")
    with pytest.raises(InputError, match="line 4: The record is larger than 32 MiB"):
        list(Reader(name))
    assert [book["title"] for book in Reader(name, skip_bad=True)] == ["Foxes"]


def test_aliases_that_repeat_a_long_text_in_front_matter_are_not_expanded(write):
    aliases = "[" + ", ".join(["*a"] * 1000) + "]"
    (note,) = Reader(write("a.md", f"---\nlong: &a {'a' * 50_000}\nmany: {aliases}\n---\nfox"))
    assert (note["many"], note["text"]) == (aliases, "fox")
