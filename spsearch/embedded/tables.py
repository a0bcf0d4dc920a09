"""Moved to storage/tables.py."""

from spsearch.embedded.storage.tables import state

__all__ = ["state"]
