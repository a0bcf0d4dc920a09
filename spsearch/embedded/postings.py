"""Estimators that releases f60c7c7 and 1041748 pickled look for `Postings` under this module's name."""

from spsearch.embedded.segments.postings import Postings

__all__ = ["Postings"]
