import pytest
from hypothesis import given
from hypothesis import strategies as st

import spsearch
from spsearch.analysis import Analyzer
from spsearch.analysis.words import _unicode_words, words
from spsearch.embedded.kernels.lexicon import counted


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The QUICK, brown_fox's 3.5", "the quick brown fox s 3 5"),
        ("Straße STRASSE ΟΔΟΣ οδος", "strasse strasse οδοσ οδοσ"),
        ("caf\u00e9 cafe\u0301 ﬁn ＡＢＣ", "café café fin abc"),
        ("हिन्दी भाषा", "हिन्दी भाषा"),
        ("İstanbul co\u00adop a\u200bb", "istanbul coop a b"),
        ("北京今天 猫 abc東京", "北京 京今 今天 猫 abc 東京"),
        ("コーヒー", "コー ーヒ ヒー"),
        ("น้ำดื่ม", "น้ํา าดื่ ดื่ม"),
        ("한국어 문서", "한국어 문서"),
        ("!!! 🙂 \u0301", ""),
    ],
)
def test_standard_words(text, expected):
    assert words(text) == expected.split()


@given(st.text(st.characters(max_codepoint=127)))
def test_the_ascii_shortcut_finds_the_same_words(text):
    assert [*words(text), "é"] == words(text + " é")


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("whitespace", "Red, red red", {"Red,": 1, "red": 2}),
        ("english", "Running runs", {"run": 2}),
        ("german", "Häuser Haus", {"haus": 2}),
        ("turkish", "IŞIK ışık", {"ışık": 2}),
    ],
)
def test_named_analyzers(name, text, expected):
    assert Analyzer(name).vector([text]) == expected


def test_texts_and_ready_made_counts_form_one_bag():
    assert Analyzer("standard").vector(["red fox", {"red": 2}, 7]) == {"red": 3, "fox": 1, "7": 1}
    assert Analyzer("standard", binary=True).vector(["red red", {"fox": 9}]) == {"red": 1, "fox": 1}


def test_very_long_terms_stay_distinct_and_become_short():
    vector = Analyzer("whitespace").vector(["я" * 5000 + "a " + "я" * 5000 + "b"])
    assert len(vector) == 2
    assert max(len(term.encode()) for term in vector) <= 100


@pytest.mark.parametrize("count", [0, -1, 1.5, "2", 2**31])
def test_a_bad_count_is_refused(count):
    with pytest.raises(spsearch.InputError, match="'fox' has the count"):
        Analyzer("standard").vector([{"fox": count}])


def test_an_unknown_analyzer_lists_the_known():
    with pytest.raises(spsearch.UsageError, match=r"'klingon'.*english"):
        Analyzer("klingon")


@pytest.mark.parametrize("name", ["standard", "whitespace", "english"])
@given(
    st.lists(st.sampled_from([*" ?=\t\x1c\xa0\u0338\u0301£ßİ中文", "Foxes", "a", "x" * 99]), max_size=14).map(
        "".join
    )
)
def test_a_lazy_vector_counts_as_a_vector_does(name, text):
    lazy, vector = Analyzer(name).lazy_vector(text), Analyzer(name).vector([text])
    assert (bool(lazy), list(lazy.items())) == (bool(vector), list(vector.items()))
    found = counted([vector, lazy])
    assert found.start.tolist() == [0, len(vector), 2 * len(vector)]
    assert found.counts.tolist() == 2 * list(vector.values())
    assert words(text) == _unicode_words(text)
