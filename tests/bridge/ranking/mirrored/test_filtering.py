"""The filter loop and sums of clauses, against brute force. A set of ids stands in for the cluster."""

import functools
import random
from dataclasses import replace
from types import SimpleNamespace

import pytest

import spsearch
from spsearch.bridge.caller import CALLER
from spsearch.bridge.mlt.parameters import read_clause
from spsearch.bridge.ranking.mirrored import sums
from spsearch.bridge.ranking.mirrored.cluster_filter import FilterCount
from spsearch.bridge.ranking.mirrored.filtering import FilterCache, FilteredRetriever
from spsearch.bridge.ranking.mirrored.ranking import MirrorRanking
from spsearch.model.search import Search
from spsearch.ranking.measures import MEASURES
from spsearch.ranking.pipeline import rank
from tests.support.oracle import Oracle, as_documents, random_texts

TEXTS = random_texts(1500)
ORACLE = Oracle(TEXTS)
EXAMPLES = [f"d{number}" for number in range(8)]


@functools.cache
def everything_like(id):
    return ORACLE.like([id], k=len(TEXTS))


def best_like(id, k=10, among=TEXTS):
    return [hit for hit in everything_like(id) if hit[0] in among][:k]


class Filter:
    """It notes how many documents it has had to look at. `listed` is what a listing finds."""

    def __init__(self, name, ids, listed=None):
        self.conditions, self.ids, self.listed = [{"term": {"name": name}}], ids, listed or ids
        self.scope = name
        self.count, self.asked, self.listings = FilterCount(len(ids), repr(sorted(ids)).encode()), set(), 0

    def passing(self, keys, expect_all=False):
        self.asked.update(keys)
        return {key for key in keys if key[1] in self.ids}

    def listing(self):
        self.listings += 1
        return [("index", id) for id in self.listed]

    def count_again(self):
        return Filter("", self.listed).count


class Ids:
    def __init__(self, held=TEXTS):
        self.view, self.held = (
            SimpleNamespace(
                uuids={"index": "uuid"},
                documents=len(held),
                version=len(held),
                engine=SimpleNamespace(target="folder"),
            ),
            held,
        )

    def keys(self, ids):
        return [("", id) for id in ids]

    def ids(self, keys):
        return [id for _, id in keys if id in self.held]


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with spsearch.create(tmp_path_factory.mktemp("filtering") / "index") as index:
        index.add(as_documents(TEXTS))
        yield index.engine


@pytest.fixture(autouse=True)
def _caller():
    token = CALLER.set([])
    yield
    CALLER.reset(token)


def search_like(id, k):
    return Search([ORACLE.vectors[id]], k, exclude=frozenset([id]), documents=False)


def ranked(engine, measure, search, filter, cache, ids=None):
    retrieve = FilteredRetriever(engine.search, ids or Ids(), filter, cache)
    return [(match.id, match.score) for match in rank(engine, measure, [search], retrieve)[0].matches]


def assert_same(found, wanted):
    assert [id for id, _ in found] == [id for id, _ in wanted]
    assert [score for _, score in found] == pytest.approx([score for _, score in wanted], rel=1e-9)


def filters(rng):
    shares = {share: {id for id in TEXTS if rng.random() < share} for share in (1, 0.99, 0.5, 0.1, 0.01, 0)}
    return shares | {"none of the best": {id for id, text in TEXTS.items() if len(text.split()) == 2}}


def test_sp_behind_any_filter_is_that_of_brute_force_whatever_the_cache_holds(engine):
    rng, cache, ids, ways = random.Random(1), FilterCache(), Ids(), set()
    passing = filters(rng)
    for _ in range(80):
        name, id, k = rng.choice(list(passing)), rng.choice(EXAMPLES), rng.choice([1, 10, 120, 2000])
        if rng.random() < 0.2:  # A write changes what passes.
            passing[name] = passing[name] ^ {best for best, _ in best_like(id, k=2)}
        filter = Filter(str(name), passing[name])
        found = ranked(engine, MEASURES["sp"], search_like(id, k), filter, cache, ids)
        assert_same(found, best_like(id, k=k, among=passing[name]))
        ways.add((bool(filter.asked), bool(filter.listings)))
    assert len(ways) == 4, "asking, listing, both, and a list from the cache"


@pytest.mark.parametrize("name", ["hybrid", "related"])
def test_a_reranker_sees_just_the_best_that_pass_however_they_were_found(engine, name):
    rng, warm, seen, measure = random.Random(2), FilterCache(), [], MEASURES[name]

    def watched(engine, search, top):
        seen.append([match.id for match in top.matches])
        return MEASURES[name].reranker(engine, search, top)

    if measure.reranker:
        measure = replace(measure, reranker=watched)
    for label, passing in [*filters(rng).items()] * 2:
        search = search_like(id := rng.choice(EXAMPLES), rng.choice([5, 150]))
        (top,) = rank(engine, MEASURES[name], [replace(search, only=list(passing))])
        for cache in warm, FilterCache():
            found = ranked(engine, measure, search, Filter(str(label), passing), cache)
            assert found == [(match.id, match.score) for match in top.matches]
            if measure.reranker and found:
                assert seen.pop() == [id for id, _ in best_like(id, k=measure.depth, among=passing)]


def test_a_narrow_filter_is_listed_once_and_a_wide_one_never(engine):
    cache, ids, passing = FilterCache(), Ids(), filters(random.Random(3))
    for share, listings in (0.01, 1), (0.5, 0):
        used = [Filter(str(share), passing[share]) for _ in range(10)]
        for number, filter in enumerate(used):
            ranked(engine, MEASURES["sp"], search_like(f"d{number}", 10), filter, cache, ids)
        assert sum(filter.listings for filter in used) == listings
        assert sum(len(filter.asked) for filter in used) < (200 if listings else 1000)


def test_a_list_is_not_kept_if_a_write_came_while_it_was_read(engine):
    cache, search = FilterCache(), search_like("d1", 10)
    before, after = ({id for id, _ in best_like("d1", k=end)[-12:]} for end in (500, 600))
    racing = Filter("narrow", before, listed=after)
    ranked(engine, MEASURES["sp"], search, racing, cache)
    assert racing.listings == 1
    found = ranked(engine, MEASURES["sp"], search, Filter("narrow", before), cache)
    assert_same(found, best_like("d1", among=before))


def test_a_listed_document_is_found_once_the_mirror_has_it(engine):
    cache, search, best = FilterCache(), search_like("d1", 10), best_like("d1", k=500)[-10:]
    passing = {id for id, _ in best}
    for held, wanted in (TEXTS.keys() - {best[0][0]}, best[1:]), (TEXTS, best):
        assert_same(
            ranked(engine, MEASURES["sp"], search, Filter("narrow", passing), cache, Ids(held)), wanted
        )


@pytest.mark.parametrize("order", ["sp", "related"])
def test_a_sum_of_clauses_on_one_or_two_mirrors_is_that_of_brute_force(engine, order, tmp_path):
    rng, everything = random.Random(4), Search([], len(TEXTS), measure=order, documents=False)
    with spsearch.create(tmp_path / "titles") as titles:
        titles.add(as_documents(random_texts(1500, seed=1)))
        for _ in range(16):
            engines = rng.choice([[engine], [engine, titles.engine]])
            boosts, needs_all, addends = rng.choice([[1], [0, 0.3, 1, 5]]), rng.random() < 0.3, []
            for _ in range(rng.choice([2, 5])):
                ids = rng.sample(sorted(TEXTS), rng.choice([1, 1, 2]))
                search = replace(
                    everything, examples=[ORACLE.vectors[id] for id in ids], exclude=frozenset(ids)
                )
                addends.append(sums.Addend(rng.choice(engines), search, rng.choice(boosts)))
            only, k = rng.choice([None, rng.sample(sorted(TEXTS), 300)]), rng.choice([1, 15, 2000])
            scores = [
                {match.id: each.boost * match.score for match in each.engine.search([each.search])[0].matches}
                for each in addends
            ]
            matching = (set.intersection if needs_all else set.union)(*map(set, scores)) & set(only or TEXTS)
            totals = {id: sum(each.get(id, 0) for each in scores) for id in matching}
            found = sums.best_sums(addends, needs_all, replace(everything, k=k, only=only)).matches
            wanted = pytest.approx(sorted(totals.values(), reverse=True)[:k], rel=1e-9)
            assert [match.score for match in found] == wanted
            assert [totals[match.id] for match in found] == wanted


@pytest.mark.parametrize(("measures", "left"), [(["sp", "sp"], ["sp"]), (["sp", "related"],) * 2])
def test_clauses_are_summed_only_if_their_mirrors_rank_by_one_measure(measures, left):
    nodes = [{"more_like_this": {"like": "fox"}} for _ in measures]
    body, rankings = {"query": {"bool": {"should": nodes}}}, {}
    for node, name in zip(nodes, measures, strict=True):
        clause = read_clause(node, acts_as_filter=False, match_builtin=False)
        rankings[clause] = MirrorRanking(None, clause, search_like("d1", 1), MEASURES[name], [], None, None)
    assert [each.measure.name for each in sums.combine(body, rankings).values()] == left
    assert len(body["query"]["bool"]["should"]) == len(left)
