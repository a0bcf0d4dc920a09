"""Counts documents' terms: in the client, or on the server where an attached field's analyzer applies."""

from collections.abc import Sequence
from dataclasses import replace

from spsearch.analysis import analyzer_of, bag, document_vector
from spsearch.cluster import termvectors
from spsearch.cluster.requests import READ_PATIENCE
from spsearch.model.documents import Document, TermVector
from spsearch.opensearch.storage.view import View


def count_terms(
    view: View, documents: Sequence[Document], *, patience: float = READ_PATIENCE
) -> list[TermVector]:
    settings = view.settings
    if not settings.attached:
        return [document_vector(document, settings) for document in documents]
    return [bag(each, settings) for each in termvectors.analyze(view, documents, view.text_fields, patience)]


def count_texts(view: View, texts: Sequence[str]) -> list[TermVector]:
    """Count by the first text field's analyzer. A text belongs to no field, so it gets no weight."""
    settings = view.settings
    if analyzer := analyzer_of(settings):
        return [analyzer.vector([text]) for text in texts]
    found = termvectors.analyze(view, [{view.text_paths[0]: text} for text in texts], view.text_fields[:1])
    return [bag(each, replace(settings, weights=())) for each in found]
