"""Text to term counts."""

from spsearch.analysis.analyzer import Analyzer, storable

__all__ = ["Analyzer", "storable"]
