"""Text to records: a parser for each format. `detection` has the table of them."""
