"""Which fields of a record are its text and its id, and whether an index would take it."""
