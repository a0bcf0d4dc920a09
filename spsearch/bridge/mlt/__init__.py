"""How a search's more_like_this clauses are found and read."""
