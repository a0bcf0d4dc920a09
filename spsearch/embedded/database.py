"""Moved to storage/database.py."""

from spsearch.embedded.storage.database import FILE, Database

__all__ = ["FILE", "Database"]
