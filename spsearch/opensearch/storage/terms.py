"""Counts documents' terms: in the client, or on the server where an attached field's analyzer applies."""

from collections import Counter
from collections.abc import Sequence

from spsearch.analysis import shared_analyzer, storable
from spsearch.cluster import termvectors
from spsearch.cluster.requests import READ_PATIENCE
from spsearch.model.documents import Document, TermVector, texts_of
from spsearch.opensearch.storage.view import View


def count_terms(
    view: View, documents: Sequence[Document], *, fields: Sequence[str] = (), patience: float = READ_PATIENCE
) -> list[TermVector]:
    """Count in these fields, or else in all the text fields."""
    settings, fields = view.settings, fields or view.settings.text_fields
    if settings.analyzer is not None:
        analyzer = shared_analyzer(settings.analyzer, settings.binary)
        return [analyzer.vector(texts_of(document, fields)) for document in documents]
    vectors: list[TermVector] = []
    for by_field in termvectors.analyze(view, documents, fields, patience):
        counts: Counter[str] = Counter()
        for terms in by_field.values():
            for term, count in terms.items():
                counts[storable(term)] += count
        vectors.append(dict.fromkeys(counts, 1) if settings.binary else counts)
    return vectors
