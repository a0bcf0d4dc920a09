"""The ways of writing one word give one term, and different words stay apart."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spsearch.analysis import Analyzer
from spsearch.analysis.words import _unicode_terms, spaced_terms


def terms(text, analyzer="standard"):
    return dict(Analyzer(analyzer).vector([text]))


@pytest.mark.parametrize(
    ("analyzer", "written", "plain"),
    [
        ("standard", "Reparación del camión pequeño", "REPARACION DEL CAMION PEQUENO"),
        ("spanish", "Reparación rápida de la batería", "REPARACION RAPIDA DE LA BATERIA"),
        ("french", "Fenêtre cassée à l'école, cœur", "FENETRE CASSEE A L'ECOLE, COEUR"),
        ("portuguese", "Informações do cartão", "INFORMACOES DO CARTAO"),
        ("italian", "Attività in città", "ATTIVITA IN CITTA"),
        ("german", "Größere Häuser", "GROESSERE HAEUSER"),
        ("english", "A naïve résumé", "a naive resume"),
        ("standard", "Đường phố Hà Nội", "DUONG PHO HA NOI"),
        ("standard", "Łódź, Tromsø, ışık", "LODZ TROMSO ISIK"),
        ("standard", "Καλημέρα κόσμος", "ΚΑΛΗΜΕΡΑ ΚΟΣΜΟΣ"),
        ("standard", "Зелёный за\u0301мок", "зеленый замок"),
        ("standard", "كِتَاب أحمـــد", "كتاب احمد"),
        ("standard", "שָׁלוֹם", "שלום"),
        ("standard", "cafe\u0301", "CAFE"),
    ],
)
def test_accents_and_capitals_do_not_matter(analyzer, written, plain):
    assert terms(written, analyzer) == terms(plain, analyzer)


@pytest.mark.parametrize(
    ("analyzer", "one", "other"),
    [
        ("standard", "мой", "мои"),
        ("standard", "їх", "іх"),
        ("standard", "がき", "かき"),
        ("standard", "काम", "कम"),
        ("standard", "ไม้", "ไม่"),
        ("spanish", "año", "ano"),
        ("swedish", "får", "far"),
        ("finnish", "sää", "saa"),
        ("turkish", "sık", "sik"),
        ("standard", "결과", "결"),
    ],
)
def test_marks_that_make_another_word_stay(analyzer, one, other):
    assert terms(one, analyzer).keys().isdisjoint(terms(other, analyzer))


@pytest.mark.parametrize(
    ("analyzer", "forms"),
    [
        ("spanish", "reparación reparaciones reparar reparado reparará reparaban"),
        ("spanish", "batería baterías"),
        ("french", "cassé cassée cassées cassés casser"),
        ("french", "premier première premières"),
        ("portuguese", "informação informações informar"),
        ("swedish", "dörr dörren dörrar"),
    ],
)
def test_a_stemmer_still_joins_the_forms_of_a_word(analyzer, forms):
    assert len(terms(forms, analyzer)) == 1


@pytest.mark.parametrize(
    ("noun", "forms"),
    [
        ("냉장고", "냉장고가 냉장고를 냉장고에서는 냉장고의 냉장고로"),
        ("화면", "화면이 화면을 화면으로 화면과 화면들이 화면에도"),
        ("고양이", "고양이가 고양이를 고양이와"),
        ("책", "책이 책을 책에서 책은"),
        ("API", "API를 API가 API에서는"),
    ],
)
def test_korean_particles_are_left_off(noun, forms):
    assert all(terms(form) == terms(noun) for form in forms.split())


def test_a_korean_compound_meets_its_nouns():
    assert terms("검색엔진을").keys() >= terms("검색 엔진").keys()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("loadUserProfile()", "loaduserprofile load user profile"),
        ("XMLHttpRequest", "xmlhttprequest xml http request"),
        ("utf8Decoder.getURLs", "utf8decoder utf8 decoder geturls get urls"),
        ("ПолучитьДанные créerFichier", "получитьданные получить данные creerfichier creer fichier"),
        ("max_rowCount", "max rowcount row count"),
        ("PDFs Paris NATO 3D", "pdfs paris nato 3d"),
    ],
)
def test_an_identifier_counts_whole_and_in_parts(name, expected):
    assert terms(name) == Counter(expected.split())


@pytest.mark.parametrize(
    ("broken", "typed"),
    [
        ("Versiche\xad\nrung", "Versicherung"),
        ("Versiche\xad \r\n  rung", "Versicherung"),
        ("an inter-\nnational con\u2010\n   tract", "an international contract"),
        ("VERSICHE-\nRUNG догово-\nры", "Versicherung договоры"),
        ("Baden-\nBaden, 2019-\n20, e-\nmail", "Baden Baden 2019 20 e mail"),
        ("state-of-\nthe art, up-\nto-date", "state of the art up to date"),
        ("a long-term plan is long-\nterm", "a long term plan is long term"),
        ("pre-\nand post", "pre and post"),
        ("one -\ntwo three-\n\nfour", "one two three four"),
    ],
)
def test_a_word_that_is_broken_at_the_end_of_a_line_is_joined(broken, typed):
    assert terms(broken) == terms(typed)


def test_the_whitespace_analyzer_changes_nothing():
    assert terms("readFile Café a-\nb", "whitespace") == {"readFile": 1, "Café": 1, "a-": 1, "b": 1}


@given(st.lists(st.sampled_from([*" _?£’…é中가Я", "ab", "Cd", "EF", "7"]), max_size=12).map("".join))
def test_the_shortcuts_for_ascii_find_the_same_terms(text):
    assert Counter(spaced_terms(text).split()) == Counter(_unicode_terms(text, "standard"))
