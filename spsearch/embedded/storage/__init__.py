"""The SQLite database, which holds the documents. Everything else in a folder is derived from it."""
