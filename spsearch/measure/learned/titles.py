"""Compares titles. It needs no analyzer, so it works the same where only a server could analyse a text."""

import re
import unicodedata

import numpy as np

from spsearch.model.arrays import Array
from spsearch.model.documents import Document, TermVector, texts_of

_LONGEST = 300  # Characters. What goes beyond is a body, and would only cost time.
_NOT_A_WORD = re.compile(r"[\s!-/:-@\[-`{-~\u2010-\u2027«»]+")
_ACCENTS = re.compile("[\u0300-\u036f]")


def title_of(document: Document, field: str) -> str:
    """Return it in lower case, with one space before and after each word. Without a title, return ""."""
    text = " ".join(str(text) for text in texts_of(document, [field]) if not isinstance(text, dict))
    words = _NOT_A_WORD.sub(" ", text[:_LONGEST].casefold()).strip()
    return f" {words} " if words else ""


def title_terms(title: str, vector: TermVector) -> list[str]:
    """Return the document's terms that start a word of its title, as a stem does.

    Outside ASCII a term may start anywhere, since some scripts have no spaces.
    It may also have lost its accents.
    """
    if not title.isascii():
        title += unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFD", title)))
    return [term for term in vector if term in title and (f" {term}" in title or not term.isascii())]


def trigram_vectors(titles: list[str]) -> tuple[Array, Array, Array]:
    """Return the rows, columns and weights of unit TF-IDF vectors of runs of three characters.

    The idf is that among these titles. So what all the candidates have in common, such as "[Android]",
    counts little.
    """
    letters = np.frombuffer("".join(titles).encode("utf-32-le", "replace"), np.uint32).astype(np.int64)
    owners = np.repeat(np.arange(len(titles)), [len(title) for title in titles])
    within = owners[:-2] == owners[2:]
    _, trigrams = np.unique(
        (letters[:-2] << 42 | letters[1:-1] << 21 | letters[2:])[within], return_inverse=True
    )
    cells, counts = np.unique(owners[:-2][within] << 32 | trigrams, return_counts=True)
    rows, columns = cells >> 32, cells & 0xFFFFFFFF
    weights = np.log1p(counts) * np.log(1 + len(titles) / np.bincount(columns))[columns]
    return rows, columns, weights / np.sqrt(np.bincount(rows, weights**2))[rows]
