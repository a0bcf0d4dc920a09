"""Moved to kernels/lexicon.py."""

from spsearch.embedded.kernels.lexicon import counted

__all__ = ["counted"]
