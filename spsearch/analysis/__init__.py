"""Text to term counts."""

from spsearch.analysis.analyzer import Analyzer, shared_analyzer, storable
from spsearch.analysis.fields import analyzer_of, bag, document_vector

__all__ = ["Analyzer", "analyzer_of", "bag", "document_vector", "shared_analyzer", "storable"]
