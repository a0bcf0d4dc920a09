"""From the term vectors of a clause's examples to what an engine is asked."""

from collections.abc import Sequence
from itertools import chain

from spsearch.bridge import limits
from spsearch.bridge.mlt.parameters import Clause
from spsearch.index.query import Examples, Query
from spsearch.model.documents import TermVector
from spsearch.model.search import Search


def search_for(
    clause: Clause, like: Sequence[TermVector], unlike: Sequence[TermVector], ids: Sequence[str]
) -> Search | None:
    """Return None if no example has a term left.

    `unlike` includes the stop words, and `ids` are those of the examples that the index has.
    """
    terms = set(chain.from_iterable(like))
    limits.check(len(terms), limits.TERMS, "distinct terms in a clause")
    shortest, longest = clause.word_lengths
    dropped = frozenset(term for term in terms if not shortest <= len(term) <= longest).union(*unlike)
    return Query(1, include=clause.include).search(Examples(ids, like), dropped)
