"""Text to term counts."""

from spsearch.analysis.analyzer import Analyzer, shared_analyzer, storable

__all__ = ["Analyzer", "shared_analyzer", "storable"]
