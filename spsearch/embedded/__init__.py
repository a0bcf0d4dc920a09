"""The engine that needs no server: SQLite holds the documents, and search runs on arrays derived from it."""

from spsearch.embedded.engine import EmbeddedEngine, create, open

__all__ = ["EmbeddedEngine", "create", "open"]
