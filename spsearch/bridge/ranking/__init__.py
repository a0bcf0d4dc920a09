"""How a search is ranked. `service.py` hands it to `mirrored/search.py` or to `on_server/attached.py`.

Each of those two takes the search through the same steps, which are the files of this folder:

1. `access.py` proves that the caller may read every field that the ranking uses.
2. `examples.py` reads each clause's examples, and gives an engine's `Search` for them.
3. A `ClauseRanking` runs that through `spsearch.ranking.pipeline.rank`, behind the search's filters.
4. `by_ids.py` asks it for as many documents as the page needs, and puts them in the clause's place.

Plain Sp on the cluster needs no ids, so `on_server/scripted.py` takes the place of steps 3 and 4 there.
"""
