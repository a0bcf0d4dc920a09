"""The one bag of words that a document's text fields make, each with its weight."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from spsearch.analysis.analyzer import Analyzer, are_storable, shared_analyzer, storable
from spsearch.model.documents import TermVector, as_count, texts_of
from spsearch.model.settings import Settings


def analyzer_of(settings: Settings) -> Analyzer | None:
    """None where a server does the analysis."""
    if settings.analyzer is None:
        return None
    return shared_analyzer(settings.analyzer, settings.binary, settings.analysis_version)


def document_vector(document: Mapping[str, Any], settings: Settings) -> TermVector:
    """Empty where a server does the analysis."""
    if (analyzer := analyzer_of(settings)) is None:
        return {}
    if not settings.weights:
        return analyzer.vector(texts_of(document, settings.text_fields))
    return bag({name: analyzer.vector(texts_of(document, [name])) for name in settings.text_fields}, settings)


def bag(counts_by_field: Mapping[str, TermVector], settings: Settings) -> TermVector:
    """Add up the fields' counts, each times its weight. A name that is no text field has the weight 1."""
    weights, counts = settings.field_weights, Counter[str]()
    for name, terms in counts_by_field.items():
        weight = weights.get(name, 1)
        if not are_storable(terms):
            for term, count in terms.items():
                counts[storable(term)] += weight * count
        else:  # `update` is quickest on an empty counter.
            counts.update(terms if weight == 1 else {term: weight * count for term, count in terms.items()})
    if settings.weights and counts:
        as_count(*counts.most_common(1)[0])
    return dict.fromkeys(counts, 1) if settings.binary else counts
