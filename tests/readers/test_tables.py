"""CSV files, workbooks and Parquet files, as people save them."""

import datetime
import decimal
import io

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spsearch.errors import InputError
from spsearch.readers import Reader

CLEAN = [{"id": "007", "text": "red fox, den"}, {"id": "1e5", "text": "blue\nsea"}]
BODY = '007,"red fox, den"\n1e5,"blue\nsea"\n'


@pytest.mark.parametrize(
    "content",
    [
        f"id,text\n{BODY}",
        f" ID , Text\u00a0\n{BODY}",
        f"id,text\n{BODY}".replace("\n", "\r\n"),
        f"id,text\n{BODY}".replace("\n", "\r"),
        f"id,text\n{BODY}\x1a",
        f"\n\nid,text\n,\n{BODY}\n ,\n",
        f"Monthly export\n\nid,text\n{BODY}",
        f"Monthly export,\nid,text\n{BODY}",
        f"Exported,2024-01-01\nid,text\n{BODY}",
        f"id,text\n{BODY}id,text\n",
        'id,text,\n007,"red fox, den",\n1e5,"blue\nsea",\n',
        'id, text\n007, "red fox, den"\n1e5, "blue\nsea"\n',
        'id;text\n007;red fox, den\n1e5;"blue\nsea"',
        'Export, all of it\nid;text\n007;red fox, den\n1e5;"blue\nsea"',
        'sep=~\nid~text\n007~red fox, den\n1e5~"blue\nsea"',
        'id\ttext\n007\tred fox, den\n1e5\t"blue\nsea"',
    ],
)
def test_an_ordinary_table_reads_as_a_clean_one(write, pipe, content):
    assert list(Reader(write("a.csv", content))) == CLEAN
    assert list(Reader(pipe(content))) == CLEAN


def test_a_title_is_passed_over_aloud(write):
    notices = []
    Reader(write("a.csv", f"Export\nid,text\n{BODY}"), notify=notices.append)
    assert notices == ["Taking a.csv, line 2 as the header. Pass --header-row if it is not."]


def test_a_cell_that_says_text_is_not_a_header(write):
    reader = Reader(write("a.csv", "kind,story\ntext,the red fox ran\nimage,the blue sea rose\n"))
    assert [document["kind"] for document in reader] == ["text", "image"]


def test_one_column_is_not_split_at_what_its_text_holds(write):
    assert [d["text"] for d in Reader(write("a.csv", "text\na; b\nc; d\n"))] == ["a; b", "c; d"]


def test_a_first_row_of_data_is_not_lost_as_a_header(write):
    name = write("a.csv", "1,the red fox ran\n2,the blue sea rose\n")
    with pytest.raises(InputError, match=r"line 1 does not look like a header.*--header-row 0"):
        Reader(name)
    assert [(d["column1"], d["column2"]) for d in Reader(name, header_row=0)] == [
        ("1", "the red fox ran"),
        ("2", "the blue sea rose"),
    ]


def test_flags_settle_the_header_and_the_delimiter(write):
    name = write("a.dat", "id^text\nid^body\n1^red fox\n")
    assert list(Reader(name, header_row=2, delimiter="^")) == [{"id": "1", "body": "red fox"}]


def test_no_column_is_lost_for_its_name(write):
    assert list(Reader(write("a.csv", ",id,tag,tag,text\n0,a,x,y,fox\n"))) == [
        {"column1": "0", "id": "a", "tag": ["x", "y"], "text": "fox"}
    ]


@pytest.mark.parametrize("header", ["id,id", "Text,TEXT"])
def test_two_id_columns_or_two_spellings_of_the_text_are_refused(write, header):
    with pytest.raises(InputError, match="Rename"):
        list(Reader(write("a.csv", f"{header}\na,b\n")))


def test_a_cell_of_several_megabytes_is_whole(write):
    text = "red fox,\n" * 400_000
    assert list(Reader(write("a.csv", f'id,text\n1,"{text}"\n'))) == [{"id": "1", "text": text}]


@pytest.mark.parametrize("bad", ["b,too,many", "b", 'b,"never closed', 'b,"a" b'])
def test_a_bad_row_is_named_and_spoils_no_other(write, bad):
    name = write("a.csv", f'id,text\na,"two\nlines"\n{bad}\nc,fine\nd,"also, fine"\n')
    with pytest.raises(InputError, match=r"a\.csv, line 4: .*--skip-bad"):
        list(Reader(name))
    reader = Reader(name, skip_bad=True)
    assert [(document["id"], reader.position[-1]) for document in reader] == [
        ("a", "2"),
        ("c", "5"),
        ("d", "6"),
    ]
    assert reader.skipped == 1


def test_quotes_in_unquoted_tsv_are_text(write):
    texts = ['"Yes" he said', '"open', "plain", '5" disk']
    name = write("a.tsv", "id\ttext\n" + "".join(f"{n}\t{text}\n" for n, text in enumerate(texts)))
    assert [document["text"] for document in Reader(name)] == texts


def xlsx(adjust=lambda book: None, **sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    adjust(book)
    book.save(out)
    return out.getvalue()


def test_workbook_cells_keep_what_was_typed(write):
    def pad(book):
        book["data"]["B5"].number_format = "000"

    day = datetime.datetime(2024, 2, 1, 9, 30)
    rows = [["Export"], [], [None, "ID", "Text", "day"], [None, 7, "a_x000D_\nb", day], [None, 7, 42]]
    reader = Reader(write("a.xlsx", xlsx(pad, data=rows)))
    assert list(reader) == [
        {"id": "7", "text": "a\nb", "day": "2024-02-01T09:30:00"},
        {"id": "007", "text": 42, "day": None},
    ]
    assert reader.position == "a.xlsx, sheet 'data', row 5"


def test_the_sheet_with_documents_is_found_and_two_are_ambiguous(write):
    rows = [["id", "text"], ["a", "fox"]]
    assert len(list(Reader(write("a.xlsx", xlsx(notes=[["Read me"]], data=rows))))) == 1
    name = write("b.xlsx", xlsx(May=rows, June=[*rows, ["b", "sea"]]))
    with pytest.raises(InputError, match="--sheet with one of: May, June"):
        Reader(name)
    assert len(list(Reader(name, sheet="june"))) == 2


def test_a_formula_without_a_result_is_mentioned(write):
    notices = []
    Reader(write("a.xlsx", xlsx(data=[["id", "text"], ["a", "=A2&A2"]])), notify=notices.append)
    assert "formulas without results, as in B2" in notices[0]


def test_parquet_types_become_json_values(write):
    table = pa.table(
        {
            "id": [7],
            "counts": pa.array([[("fox", 2)]], pa.map_(pa.string(), pa.int32())),
            "when": pa.array([1_000_000_001], pa.timestamp("ns")),
            "price": [decimal.Decimal("1.10")],
            "raw": [b"\xff"],
            "tags": [[{"a": 1}]],
        }
    )
    pq.write_table(table, write("a.parquet", b""))
    assert list(Reader("a.parquet")) == [
        {
            "id": "7",
            "counts": {"fox": 2},
            "when": "1970-01-01T00:00:01",
            "price": "1.10",
            "raw": "/w==",
            "tags": [{"a": 1}],
        }
    ]


@pytest.mark.parametrize("content", [b"PAR1\0\0 cut short", b"PK\x03\x04 cut short"])
def test_a_damaged_binary_file_is_named(write, content):
    with pytest.raises(InputError, match=r"a\.bin.* cannot be read as"):
        Reader(write("a.bin", content))


def test_a_lone_word_above_a_table_is_asked_about(write):
    with pytest.raises(InputError, match="--header-row 1 or --header-row 2"):
        Reader(write("a.csv", "tweet\nhello, big world\nbye, small world\n"))
