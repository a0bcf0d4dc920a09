"""How a search is ranked. One search goes down these steps:

1. `rewrite.py` finds what ranks the index, and `ranker.py` reads the request.
2. `mirrored/` or `on_server/` reads each clause's examples, and makes a ranking of the documents for them.
3. `by_ids/` asks that ranking for as many documents as the page needs, and puts them in the clause's place.
4. The ranking calls `spsearch.ranking.pipeline.rank`, whose retriever applies the search's filters.

Plain Sp on the cluster needs no ids, so `on_server/scripted.py` takes the place of steps 3 and 4 there.
"""
