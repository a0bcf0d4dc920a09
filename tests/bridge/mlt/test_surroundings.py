from spsearch.bridge.mlt.ordering import is_boosted
from spsearch.bridge.mlt.parameters import read_clause
from spsearch.bridge.mlt.surroundings import Surroundings
from tests.bridge.support import mlt


class Watched(dict):
    reads = 0

    def values(self):
        self.reads += 1
        return super().values()


def reads_of_a_filter(depth):
    clause = read_clause(mlt(), acts_as_filter=False, match_builtin=False)
    filter = Watched(term={"topic": "sport"})
    query = {"bool": {"must": clause.node, "filter": filter}}
    for _ in range(depth):
        query = {"function_score": {"query": query}}
    assert Surroundings({"query": query}, [clause]).conditions(clause) == [filter]
    assert is_boosted({"query": query}, [clause])
    return filter.reads


def test_a_filter_is_not_read_again_for_each_query_around_it():
    assert reads_of_a_filter(depth=30) == reads_of_a_filter(depth=1) > 0
