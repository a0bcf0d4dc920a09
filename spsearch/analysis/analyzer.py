"""Named analyzers, and the one bag of words that a document's texts make."""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import Stemmer
import xxhash

from spsearch.analysis.accents import with_accented_ending, without_accents
from spsearch.analysis.markup import visible
from spsearch.analysis.words import spaced_terms, spaced_words
from spsearch.errors import InputError, UsageError
from spsearch.model.documents import MAX_TERMS, TermVector, as_count
from spsearch.model.front_matter import as_written
from spsearch.model.line import Line
from spsearch.model.rich_text import is_tree, tree_text
from spsearch.model.settings import ANALYSIS_VERSION

# In UTF-8 bytes. A server's tokenizer cuts at 255 characters, and a term may be stored there in hex.
_LONGEST_TERM = 100
_LONGEST_LINE = 50_000  # Characters. No limit on counts or on distinct terms is within reach of so few.
_AS_X = bytes(code if code == ord(" ") else ord("x") for code in range(256))
_ASCII_SPACES = {code: " " if chr(code).isspace() else chr(code) for code in range(128)}
_CACHED_STEMS = 2**18  # More than the vocabulary of 150,000 abstracts; about 50 MB when full.


class Analyzer:
    """`version` is an index's `Settings.analysis_version`. The terms that a version gives never change."""

    def __init__(self, name: str, *, binary: bool = False, version: int = ANALYSIS_VERSION) -> None:
        self._binary = binary
        self._prepare: Callable[[str], str] = as_written
        self._spaced: Callable[[str], str] | None = None
        self._split: Callable[[str], Iterable[str]]
        if name == "whitespace":  # It is for text that the user has already made into terms.
            self._spaced, self._split = _with_plain_spaces, str.split
            return
        if version > 1:
            self._prepare = partial(visible, version=version)
        spaced = partial(spaced_terms if version > 2 else spaced_words, language=name)
        if name == "standard":
            self._spaced, self._split = spaced, lambda text: spaced(text).split()
        else:
            self._split = _stemming(name, spaced, restore_accents=version > 2)

    def line(self, text: str) -> TermVector:
        """As `vector` of one text, but the counting may be left for later."""
        if self._binary or len(text) > _LONGEST_LINE:
            return self.vector([text])
        prepared = self._prepare(text)
        terms = (self._spaced(prepared) if self._spaced else " ".join(self._split(prepared))).encode()
        return self.vector([text]) if b"x" * (_LONGEST_TERM + 1) in terms.translate(_AS_X) else Line(terms)

    def vector(self, texts: Iterable[Any]) -> TermVector:
        """Count the terms of all texts together. A mapping is taken as ready-made counts."""
        counts: Counter[str] = Counter()
        ready_made = False
        for text in texts:
            if isinstance(text, str):
                counts.update(self._split(self._prepare(text)))
            elif is_tree(text):
                counts.update(self._split(self._prepare(tree_text(text))))
            elif isinstance(text, Mapping):
                ready_made = True
                for term, count in text.items():
                    counts[storable(_checked_term(term))] += as_count(term, count)
            elif isinstance(text, int | float):
                counts.update(self._split(str(text)))
            else:
                raise InputError(f"{text!r:.60} is not text. Give a string, or a mapping of term counts.")
        if ready_made and counts:  # Counts that each fit can add up to one that does not.
            as_count(*counts.most_common(1)[0])
        if counts and max(map(len, counts)) > _LONGEST_TERM // 4:
            counts = Counter({storable(term): count for term, count in counts.items()})
        if len(counts) > MAX_TERMS:
            raise InputError(f"The text has {len(counts):,} distinct terms, over {MAX_TERMS:,}. Split it.")
        return dict.fromkeys(counts, 1) if self._binary else counts


@lru_cache(16)
def shared_analyzer(name: str, binary: bool, version: int) -> Analyzer:
    """One for all indices and threads, so that they share its cache of stems."""
    return Analyzer(name, binary=binary, version=version)


def storable(term: str) -> str:
    """Return the term, or a stand-in that ends in its hash if it is very long or holds white space."""
    encoded = term.encode(errors="replace")
    if len(encoded) <= _LONGEST_TERM and term.split() == [term]:
        return term
    start = encoded[:60].decode(errors="ignore")
    return f"{'_'.join(start.split())}~{xxhash.xxh3_64_hexdigest(encoded)}"


def are_storable(terms: Collection[str]) -> bool:
    """Whether `storable` would surely leave each as it is. Much quicker than asking it."""
    return " ".join(terms).split() == list(terms) and max(map(len, terms), default=0) <= _LONGEST_TERM // 4


def _checked_term(term: object) -> str:
    if not isinstance(term, str):
        raise InputError(f"The term {term!r:.60} is not text. Give term counts such as {{'fox': 2}}.")
    return term


def _with_plain_spaces(text: str) -> str:
    return text.translate(_ASCII_SPACES) if text.isascii() else " ".join(text.split())


def _stemming(
    name: str, spaced: Callable[[str], str], *, restore_accents: bool
) -> Callable[[str], Iterable[str]]:
    if name not in Stemmer.algorithms():
        known = ", ".join(["standard", "whitespace", *Stemmer.algorithms()])
        raise UsageError(f"There is no analyzer {name!r}. Choose one of {known}.")
    stemmer, lock = Stemmer.Stemmer(name, 0), threading.Lock()

    @lru_cache(_CACHED_STEMS)
    def stem(word: str) -> str:
        written = with_accented_ending(word, name) if restore_accents else word
        with lock:  # A Snowball stemmer keeps state while it works.
            found = stemmer.stemWord(written) or word
        return found if written == word else without_accents(found, name)

    return lambda text: map(stem, spaced(text).split())
