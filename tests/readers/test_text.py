"""Encodings, compression, folders and whole files."""

import gzip
import json

import pytest

from spsearch.errors import InputError, UsageError
from spsearch.readers import Reader, read_text
from spsearch.readers.formats import detection

WESTERN = "Café crème, “naïve” Größe, ação, niño: €5"


def table(text, encoding):
    return f'id,text\n1,"{text}"\n2,"{text}"\n'.encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
def test_unicode_encodings_need_no_flag(write, encoding):
    notices = []
    documents = list(Reader(write("a.csv", table(WESTERN, encoding)), notify=notices.append))
    assert (documents[0], notices) == ({"id": "1", "text": WESTERN}, [])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [(WESTERN, "cp1252"), ("Сегодня в Москве прошла большая конференция по вопросам поиска", "cp1251")],
)
def test_an_evident_code_page_is_read_and_announced(write, text, encoding):
    notices = []
    assert next(iter(Reader(write("a.csv", table(text, encoding)), notify=notices.append)))["text"] == text
    assert f"Reading it as {encoding}" in notices[0]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Zażółć gęślą", "cp1250"), ("Dziękuję", "cp1250"), ("Café", "mac_roman"), ("北京今天下雨", "gbk")],
)
def test_an_unclear_code_page_is_asked_for(write, text, encoding):
    name = write("a.csv", table(text, encoding))
    with pytest.raises(InputError, match="--encoding"):
        Reader(name)
    assert next(iter(Reader(name, encoding=encoding)))["text"] == text


def test_a_code_page_is_recognised_after_a_long_ascii_start(pipe):
    content = "id,text\n" + f"1,{'a' * 999}\n" * 400 + "2,café\n"
    assert list(Reader(pipe(content.encode("cp1252"))))[-1]["text"] == "café"


def test_utf8_after_a_code_page_is_not_garbled(write):
    name = write("a.csv", b"id,text\n0,caf\xe9\n" + (f"1,{'a' * 999}\n" * 400 + "2,café\n").encode())
    with pytest.raises(InputError, match="mixes UTF-8"):
        list(Reader(name))


@pytest.mark.parametrize("first", ["café crème", "plain"])
def test_a_stray_byte_spoils_one_record(write, first):
    name = write("a.csv", f"id,text\n1,{first}\n".encode() + b"2,bad \xff\xfe\n3,fine\n")
    with pytest.raises(InputError, match=r"line 3: The byte after 'bad '.*--encoding"):
        list(Reader(name))
    assert [document["id"] for document in Reader(name, skip_bad=True)] == ["1", "3"]


def test_a_cut_archive_gives_its_records_and_then_fails(write):
    data = gzip.compress(
        "".join(json.dumps({"id": n, "text": "fox " * 500}) + "\n" for n in range(150)).encode()
    )
    seen = []
    with pytest.raises(InputError, match=r"a\.gz is damaged or cut short"):
        seen.extend(Reader(write("a.gz", data[:-20]), skip_bad=True))
    assert len(seen) > 100


@pytest.mark.parametrize(
    ("content", "cause"), [(b"%PDF-1.7", "PDF"), (b"\xd0\xcf\x11\xe0", "Office"), ("Dear Ann", "--format")]
)
def test_what_cannot_be_read_is_refused_by_name(pipe, content, cause):
    with pytest.raises(InputError, match=cause):
        Reader(pipe(content))


@pytest.mark.parametrize(
    "option",
    [
        {"format": "doc"},
        {"encoding": "zip"},
        {"delimiter": ";;"},
        {"header_row": -1},
        {"text_fields": ["id"]},
    ],
)
def test_a_wrong_option_is_wrong_usage(write, option):
    with pytest.raises(UsageError):
        Reader(write("a.csv", "text\nfox\n"), **option)


def test_html_gives_the_words_that_a_reader_sees(write, pipe):
    page = (
        '<!DOCTYPE html><meta charset="windows-1251"><title>Лиса</title><style>p {}</style><![odd]>'
        "<script>var a = '<p>'</script><p>r<b>e</b>d &amp;\n fox</p><!-- no --><td>a</td><td>b</td>1 < 2"
    ).encode("cp1251")
    assert (
        read_text(write("a.html", page))
        == read_text(pipe(gzip.compress(page)))
        == "Лиса\nred & fox\na\nb\n1 < 2"
    )


def test_read_text_refuses_what_is_not_text(write):
    with pytest.raises(InputError, match=r"a\.png: This is not a text file"):
        read_text(write("a.png", b"PNG\0\0\0\rIHDR"))
    with pytest.raises(InputError, match=r"Cannot read b\.txt"):
        read_text("b.txt")


def test_a_folder_says_what_it_leaves_out(write):
    for name in ["top.txt", "news/10234", "news/cafe\u0301.htm", "news/a.png", ".git/config", "news/.hidden"]:
        write(f"corpus/{name}", "fox")
    notices = []
    reader = Reader("corpus", text_fields=["body"], id_field="path", notify=notices.append)
    assert list(reader) == [
        {"path": "top.txt", "body": "fox"},
        {"path": "news/10234", "body": "fox", "label": "news"},
        {"path": "news/café.htm", "title": "café", "body": "fox", "label": "news"},
    ]
    assert len(notices) == 1
    assert "1 in all, such as corpus/news/a.png" in notices[0]


def test_a_bad_file_in_a_folder_is_named(write):
    for name, content in {"a.txt": "fox", "b.txt": b"PNG\0\0\0\rIHDR", "c.txt": "sea"}.items():
        write(f"corpus/{name}", content)
    with pytest.raises(InputError, match=r"^corpus/b\.txt: "):
        list(Reader("corpus"))
    assert [document["id"] for document in Reader("corpus", skip_bad=True)] == ["a.txt", "c.txt"]


def test_files_of_one_name_in_two_folders_stay_apart(write):
    write("train/x/1.txt", "fox")
    write("test/x/1.txt", "sea")
    assert [document["id"] for document in Reader(["train", "test"])] == ["train/x/1.txt", "test/x/1.txt"]


def test_a_text_file_is_one_document_or_one_for_each_line(write):
    name = write("a.txt", "Dear Ann, hello.\n\n\tRed fox, blue sea.\n")
    assert list(Reader(name)) == [{"id": "a.txt", "text": "Dear Ann, hello.\n\n\tRed fox, blue sea."}]
    assert len(list(Reader(name, format="lines"))) == 2


def test_a_header_tells_a_table_from_labelled_lines(write):
    assert list(Reader(write("a.txt", "id\ttext\na\tred fox\n"))) == [{"id": "a", "text": "red fox"}]
    reader = Reader(write("b.tsv", "ham\tsee you soon\nspam\twin\n"), text_fields=["body"])
    assert [(document["label"], document["body"]) for document in reader] == [
        ("ham", "see you soon"),
        ("spam", "win"),
    ]


def test_arff_with_a_string_attribute_gives_text(write):
    content = "@relation r\n@attribute doc string\n@attribute @@class@@ {a,b}\n@data\n'it\\'s\\nred',b\n"
    assert [(d["text"], d["label"]) for d in Reader(write("a.arff", content))] == [("it's\nred", "b")]


@pytest.mark.parametrize("row", ["0.5,a", "-1,a", "x,a", "1", "{2 1}", "{0 1", "{x 1}"])
def test_a_bad_arff_row_is_named(write, row):
    content = f"@relation r\n@attribute fox real\n@attribute class {{a}}\n@data\n1,a\n{row}\n"
    with pytest.raises(InputError, match=r"a\.arff, line 6: "):
        list(Reader(write("a.arff", content)))


def test_one_zero_byte_does_not_make_utf16(write):
    assert list(Reader(write("a.csv", "id,text\n1,a\0b\n"))) == [{"id": "1", "text": "a\0b"}]


@pytest.mark.parametrize(
    ("first", "labels"), [("review\tthe red fox", ["review", "news"]), ("label\ttweet text", ["news"])]
)
def test_a_label_may_look_like_the_name_of_a_column(write, first, labels):
    assert [d["label"] for d in Reader(write("a.tsv", f"{first}\nnews\tthe blue sea\n"))] == labels


def test_a_new_format_is_chosen_by_its_suffix_alone(write, monkeypatch):
    captions = detection.Format(lambda source: iter([(1, {"id": "1", "text": source.head.upper()})]))
    monkeypatch.setitem(detection.FORMATS, "captions", captions)
    monkeypatch.setitem(detection.SUFFIXES, ".srt", "captions")
    assert list(Reader(write("a.srt", "red fox"))) == [{"id": "1", "text": "RED FOX"}]
