"""Documents that are written in each format come back as they were."""

import bz2
import csv
import gzip
import io
import json
import lzma
from collections import Counter

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spsearch.errors import InputError
from spsearch.readers import Reader
from spsearch.readers.decoding import source

few = settings(max_examples=25)
compressors = st.sampled_from(
    [bytes, gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0)]
)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])
letters = st.characters(exclude_categories=["Cs", "Cc", "Cn"])
texts = st.text(st.sampled_from(list(",;|\t\n\"' \\{}[]%")) | letters, max_size=30)
ids = st.sampled_from(["007", "1e5", "1.10", "NaN", "null"]) | st.text(
    st.characters(categories=["L", "N"]), min_size=1
)
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats(allow_nan=False, allow_infinity=False)
    | texts,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=5,
)
flat = st.lists(st.fixed_dictionaries({"id": ids, "text": texts, "label": texts}), min_size=1, max_size=5)
nested = st.lists(st.fixed_dictionaries({"id": ids, "text": texts, "more": values}), min_size=1, max_size=5)


@few
@given(nested, st.booleans(), encodings, line_ends, compressors)
def test_json_lines(write, pipe, documents, escaped, encoding, end, compress):
    text = "".join(json.dumps(document, ensure_ascii=escaped) + end for document in documents)
    data = compress(text.encode(encoding))
    assert list(Reader(write("a.jsonl", data))) == list(Reader(pipe(data))) == documents


@few
@given(nested, st.sampled_from([None, 2]), st.booleans(), st.integers(4, 50), encodings)
def test_json_array_wherever_chunks_end(write, monkeypatch, documents, indent, escaped, chunk, encoding):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    text = json.dumps(documents, indent=indent, ensure_ascii=escaped)
    assert list(Reader(write("a.json", text.encode(encoding)), format="json")) == documents


@settings(max_examples=60)
@given(flat, st.sampled_from(",;\t|"), st.booleans(), encodings, st.sampled_from(["\n", "\r\n"]), compressors)
def test_delimited(write, documents, delimiter, quote_all, encoding, end, compress):
    out = io.StringIO()
    writer = csv.DictWriter(
        out, list(documents[0]), delimiter=delimiter, lineterminator=end, quoting=int(quote_all)
    )
    writer.writeheader()
    writer.writerows(documents)
    assert list(Reader(write("a.csv", compress(out.getvalue().encode(encoding))))) == documents


@few
@given(flat, st.integers(1, 3), compressors)
def test_parquet(write, pipe, documents, group, compress):
    out = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(documents), out, row_group_size=group)
    data = compress(out.getvalue())
    assert list(Reader(write("a.parquet", data))) == list(Reader(pipe(data))) == documents


@settings(max_examples=20)
@given(flat)
def test_workbook(write, documents):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["id", "text", "label"])
    documents = [{"id": d["id"], "text": f"a{d['text']}", "label": f"a{d['label']}"} for d in documents]
    for document in documents:
        book.active.append([document["id"], document["text"], document["label"]])
    book.save(out)
    assert list(Reader(write("a.xlsx", out.getvalue()))) == documents


def quoted(name):
    return "'" + name.replace("\\", "\\\\").replace("'", "\\'").replace("\n", "\\n") + "'"


@few
@given(st.data(), st.lists(texts.filter(bool), min_size=1, max_size=5, unique=True), st.booleans())
def test_arff(write, data, terms, sparse):
    labels = ["first", "a b, c"]
    row = st.tuples(st.tuples(*[st.integers(0, 3)] * len(terms)), st.sampled_from(labels))
    rows = data.draw(st.lists(row, min_size=1, max_size=4))
    lines = ["% made up", "@relation r", *(f"@attribute {quoted(term)} numeric" for term in terms)]
    lines += [f"@ATTRIBUTE class {{{','.join(map(quoted, labels))}}}", "@data"]
    for counts, label in rows:
        cells = [*map(str, counts), quoted(label)]
        kept = [f"{index} {cell}" for index, cell in enumerate(cells) if cell not in ("0", "'first'")]
        lines.append("{" + ", ".join(kept) + "}" if sparse else ",".join(cells))
    found = [(document["text"], document["label"]) for document in Reader(write("a", "\n".join(lines)))]
    assert found == [
        ({t: c for t, c in zip(terms, counts, strict=True) if c}, label) for counts, label in rows
    ]


@few
@given(st.lists(st.tuples(st.sampled_from(["earn", "acq"]), st.text(letters)), min_size=1), line_ends)
def test_labelled_lines(write, rows, end):
    rows = [("earn", "profits rose sharply"), *rows]
    name = write("r8.txt", "".join(f"{label}\t{text}{end}" for label, text in rows))
    assert [(document["label"], document["text"]) for document in Reader(name)] == rows


@few
@given(st.lists(texts.map(lambda text: f"a{text}z"), min_size=2, max_size=2), encodings, compressors)
def test_folder(write, contents, encoding, compress):
    paths = ["food/1.txt", "sport/old/2.md"]
    for path, text in zip(paths, contents, strict=True):
        write(f"corpus/{path}", compress(text.encode(encoding)))
    found = list(Reader("corpus"))
    assert found[1].pop("title")
    assert found == [
        {"id": path, "text": text, "label": path.split("/")[0]}
        for path, text in zip(paths, contents, strict=True)
    ]


@pytest.mark.parametrize("suffix", ["", ".csv", ".json", ".jsonl", ".txt", ".arff", ".html"])
@few
@given(st.binary(max_size=40) | st.text('{}[]",:\n\t ;a1@<>!&\\', max_size=40).map(str.encode))
def test_any_bytes_give_documents_or_our_own_error(write, suffix, data):
    try:
        documents = list(Reader(write(f"a{suffix}", data), skip_bad=True))
    except InputError as error:
        assert f"a{suffix}" in str(error)
    else:
        assert all(isinstance(document["id"], str) for document in documents)


def postings(vectors):
    found = {}
    for number, vector in enumerate(vectors):
        for term, count in vector.items():
            found.setdefault(term, []).append((number, count))
    return found


def test_published_arff_equals_its_json_lines(shared_data):
    counted = list(Reader(shared_data / "wap.wc.arff.xz"))
    written = list(Reader(shared_data / "wap.jsonl.xz"))
    assert len(counted) == 1560
    assert [d["label"] for d in counted] == [d["label"] for d in written]
    ours, theirs = postings(d["text"] for d in counted), postings(Counter(d["text"].split()) for d in written)
    # The JSON Lines file has other names for the ten terms that end in a semicolon.
    assert {term for term in ours if ours[term] != theirs.get(term)} == {t for t in ours if t.endswith(";")}
    assert sorted(ours.values()) == sorted(theirs.values())
    # Ties are broken by id, so the ids must sort alike too.
    assert sorted(range(1560), key=lambda i: counted[i]["id"]) == sorted(
        range(1560), key=lambda i: written[i]["id"]
    )
