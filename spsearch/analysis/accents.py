"""Takes off the marks that people often leave out, so that `Póliza` and `POLIZA` are one word.

Marks that make another letter or word stay: `й`, Japanese voicing, Indic vowels and Thai tones.
"""

import re
import unicodedata
from functools import cache

# Letters that Unicode does not write as a base and a mark, and the variants of Russian and Arabic letters.
_PLAIN_LETTERS = dict(zip("øđðłħŧıёѐѝأإآٱیک", "oddlhtiееиاااايك", strict=True)) | {"æ": "ae", "œ": "oe"}
# Accents that found no letter to join, such as Russian stress, then Hebrew points, Arabic vowels and tatweel.
_OPTIONAL_MARK = re.compile(
    "[\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7\u0640\u064b-\u065f\u0670]"
)
# What each language's stemmer has to see, or its readers take for letters of their own.
_OWN_LETTERS = {
    "arabic": "أإآ",
    "czech": "áčďéěíňóřšťúůýž",
    "danish": "æøå",
    "esperanto": "ĉĝĥĵŝŭ",
    "estonian": "äöõüšž",
    "finnish": "åäö",
    "german": "äöü",
    "hungarian": "áéíóöőúüű",
    "irish": "áéíóú",
    "lithuanian": "ąčęėįšųūž",
    "norwegian": "æøå",
    "persian": "آیک",
    "polish": "ąćęłńóśźż",
    "romanian": "ăâîșțşţ",
    "serbian": "čćđšž",
    "spanish": "ñ",
    "swedish": "åäö",
    "turkish": "çğıöşü",
    "yiddish": "\u05b4\u05b7\u05b8\u05bc\u05bf\u05c2",
}
# These stemmers know some common endings only with their accents, so those are put back for them.
_ACCENTED_ENDINGS = {
    "french": "ée ées ière ières",
    "portuguese": "ção ções ão ões ência ências ância ável ível",
    "spanish": "ación ución ía ías ían íamos ábamos ará erá irá",
}


class _Folding(dict[int, str]):
    """A table for `str.translate` that works out each character when it first meets it."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        if unicodedata.name(character, "").startswith(("LATIN ", "GREEK ")):
            character = unicodedata.normalize("NFD", character)[0]
        self[code] = "" if _OPTIONAL_MARK.match(character) else _PLAIN_LETTERS.get(character, character)
        return self[code]


def without_accents(text: str, language: str = "standard") -> str:
    """The text must be in lower case and in NFKC."""
    return text if text.isascii() else text.translate(_folding(language))


def with_accented_ending(word: str, language: str) -> str:
    """Undo `without_accents` where the language's stemmer would otherwise miss the ending."""
    for plain, accented in _endings(language):
        if word.endswith(plain):
            return word.removesuffix(plain) + accented
    return word


@cache
def _folding(language: str) -> _Folding:
    return _Folding({ord(letter): letter for letter in _OWN_LETTERS.get(language, "")})


@cache
def _endings(language: str) -> list[tuple[str, str]]:
    return [(without_accents(ending), ending) for ending in _ACCENTED_ENDINGS.get(language, "").split()]
