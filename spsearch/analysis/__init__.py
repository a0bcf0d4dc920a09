"""Text to term counts."""

from spsearch.analysis.analyzer import Analyzer, analyzer_of, combine_fields, document_vector, storable

__all__ = ["Analyzer", "analyzer_of", "combine_fields", "document_vector", "storable"]
