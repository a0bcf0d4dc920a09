"""The analyzers, and the one term vector that a document's text fields make together."""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

import Stemmer
import xxhash

from spsearch.analysis.accents import with_accented_ending, without_accents
from spsearch.analysis.markup import visible_text
from spsearch.analysis.words import spaced_terms, spaced_words
from spsearch.errors import InputError, UsageError
from spsearch.model.documents import MAX_TERMS, TermVector, as_count, texts_of
from spsearch.model.front_matter import as_written
from spsearch.model.lazy_vector import LazyTermVector
from spsearch.model.rich_text import is_tree, tree_text
from spsearch.model.settings import ANALYSIS_VERSION, Settings

# In UTF-8 bytes. A server's tokenizer cuts at 255 characters, and a term may be stored there in hex.
_LONGEST_TERM = 100
_SURELY_SHORT = _LONGEST_TERM // 4  # In characters, each of which takes at most four bytes.
_LONGEST_LAZY_TEXT = 50_000  # Characters. So few cannot reach the limits on counts or on distinct terms.
_AS_X = bytes(code if code == ord(" ") else ord("x") for code in range(256))  # To find long terms quickly.
_CACHED_STEMS = 2**18  # More than the vocabulary of 150,000 abstracts; about 50 MB when full.


class Analyzer:
    """`version` is an index's `Settings.analysis_version`. The terms that a version gives never change."""

    def __init__(self, name: str, *, binary: bool = False, version: int = ANALYSIS_VERSION) -> None:
        self._name, self._binary, self._version = name, binary, version
        self._stem = None if name in ("standard", "whitespace") else _stemmer(name, version)

    def vector(self, texts: Iterable[Any]) -> TermVector:
        """Count the terms of all texts together. A mapping is taken as ready-made counts."""
        counts: Counter[str] = Counter()
        ready_made = False
        for text in texts:
            if isinstance(text, str):
                counts.update(self._terms(text))
            elif is_tree(text):
                counts.update(self._terms(tree_text(text)))
            elif isinstance(text, int | float):
                counts.update(self._terms(str(text)))
            elif isinstance(text, Mapping):
                ready_made = True
                for term, count in text.items():
                    counts[storable(_checked_term(term))] += as_count(term, count)
            else:
                raise InputError(f"{text!r:.60} is not text. Give a string, or a mapping of term counts.")
        if ready_made and counts:  # Counts that each fit can add up to one that does not.
            as_count(*counts.most_common(1)[0])
        if counts and max(map(len, counts)) > _SURELY_SHORT:
            counts = Counter({storable(term): count for term, count in counts.items()})
        if len(counts) > MAX_TERMS:
            raise InputError(f"The text has {len(counts):,} distinct terms, over {MAX_TERMS:,}. Split it.")
        return dict.fromkeys(counts, 1) if self._binary else counts

    def lazy_vector(self, text: str) -> TermVector:
        """As `vector` of one text, but the counting may be left for later."""
        if not self._binary and len(text) <= _LONGEST_LAZY_TEXT:
            terms = (self._words(text) if self._name == "standard" else " ".join(self._terms(text))).encode()
            if b"x" * (_LONGEST_TERM + 1) not in terms.translate(_AS_X):
                return LazyTermVector(terms)
        return self.vector([text])

    def _terms(self, text: str) -> Iterable[str]:
        words = self._words(text).split()
        return map(self._stem, words) if self._stem else words

    def _words(self, text: str) -> str:
        """Return the words before stemming, with white space between them."""
        if self._name == "whitespace":  # It is for text that the user has already made into terms.
            return as_written(text)
        if self._version == 1:
            return spaced_words(as_written(text), self._name)
        if self._version == 2:
            return spaced_words(visible_text(text, self._version), self._name)
        return spaced_terms(visible_text(text, self._version), self._name)


_shared_analyzer = lru_cache(16)(Analyzer)  # So that all indices and threads share one cache of stems.


def analyzer_of(settings: Settings) -> Analyzer | None:
    """Return an index's analyzer, or None where a server does the analysis."""
    if settings.analyzer is None:
        return None
    return _shared_analyzer(settings.analyzer, binary=settings.binary, version=settings.analysis_version)


def document_vector(document: Mapping[str, Any], settings: Settings) -> TermVector:
    """Count the terms of a document's text fields. The result is empty where a server does the analysis."""
    if (analyzer := analyzer_of(settings)) is None:
        return {}
    if not settings.weights:
        return analyzer.vector(texts_of(document, settings.text_fields))
    return combine_fields(
        {name: analyzer.vector(texts_of(document, [name])) for name in settings.text_fields}, settings
    )


def combine_fields(counts_by_field: Mapping[str, TermVector], settings: Settings) -> TermVector:
    """Add up the fields' counts, each times its weight. A name that is no text field has the weight 1."""
    weights, counts = settings.field_weights, Counter[str]()
    for name, terms in counts_by_field.items():
        weight = weights.get(name, 1)
        if not _are_storable(terms):
            for term, count in terms.items():
                counts[storable(term)] += weight * count
        else:  # `update` is quickest on an empty counter.
            counts.update(terms if weight == 1 else {term: weight * count for term, count in terms.items()})
    if settings.weights and counts:  # A weight can take a count over the limit.
        as_count(*counts.most_common(1)[0])
    return dict.fromkeys(counts, 1) if settings.binary else counts


def storable(term: str) -> str:
    """Return the term, or a stand-in that ends in its hash if it is very long or holds white space."""
    encoded = term.encode(errors="replace")
    if len(encoded) <= _LONGEST_TERM and term.split() == [term]:
        return term
    start = encoded[:60].decode(errors="ignore")
    return f"{'_'.join(start.split())}~{xxhash.xxh3_64_hexdigest(encoded)}"


def _are_storable(terms: Collection[str]) -> bool:
    """Whether `storable` would surely leave each as it is. Much quicker than asking it."""
    return " ".join(terms).split() == list(terms) and max(map(len, terms), default=0) <= _SURELY_SHORT


def _checked_term(term: object) -> str:
    if not isinstance(term, str):
        raise InputError(f"The term {term!r:.60} is not text. Give term counts such as {{'fox': 2}}.")
    return term


def _stemmer(name: str, version: int) -> Callable[[str], str]:
    if name not in Stemmer.algorithms():
        known = ", ".join(["standard", "whitespace", *Stemmer.algorithms()])
        raise UsageError(f"There is no analyzer {name!r}. Choose one of {known}.")
    stemmer, lock = Stemmer.Stemmer(name, 0), threading.Lock()

    @lru_cache(_CACHED_STEMS)
    def stem(word: str) -> str:
        written = with_accented_ending(word, name) if version > 2 else word
        with lock:  # A Snowball stemmer keeps state while it works.
            found = stemmer.stemWord(written) or word
        return found if written == word else without_accents(found, name)

    return stem
