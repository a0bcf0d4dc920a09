"""How a search is ranked. `ranker.py` is the protocol that every way of ranking fulfils."""
