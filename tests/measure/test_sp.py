"""The measure against the paper: its definition, its two examples and its properties."""

import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spsearch.measure import sp as fast
from spsearch.measure.reference import Reference
from spsearch.model.statistics import Histogram, Statistics

counts = st.one_of(st.integers(1, 5), st.integers(1, 100_000))
vectors = st.dictionaries(st.sampled_from("abcdef"), counts)
collections = st.lists(vectors, min_size=1, max_size=12)


def statistics_of(documents):
    terms = {term for document in documents for term in document}
    cells = {term: Counter(d[term] for d in documents if term in d) for term in terms}
    return Statistics(len(documents), 0, {term: Histogram(cells[term]) for term in terms})


def by_definition(documents, x, y):
    total = 0.0
    for t in x.keys() & y.keys():
        if any(t in z for z in documents):
            between = sum(min(x[t], y[t]) <= z.get(t, 0) <= max(x[t], y[t]) for z in documents)
            total += math.log(len(documents) / max(1, between))
    return total / max(1, len(x.keys() | y.keys()))


@given(collections, vectors, vectors)
def test_histograms_and_the_reference_follow_the_definition(documents, x, y):
    expected = pytest.approx(by_definition(documents, x, y), rel=1e-12)
    assert fast.sp(statistics_of(documents), x, y) == expected
    assert Reference(documents).sp(x, y) == expected


def test_a_score_worked_by_hand():
    documents = [{"a": 1, "b": 2}, {"a": 3, "c": 1}, {"a": 2}, {"a": 9}, {}]
    assert fast.sp(statistics_of(documents), documents[0], documents[1]) == math.log(5 / 3) / 3


def test_the_papers_first_example_prefers_the_equal_count_to_the_larger():
    query, x, y = {"t": 1, "u": 1}, {"t": 10, "u": 1}, {"t": 1, "u": 1}
    statistics = statistics_of([x, y, {"t": 4}, {"v": 1}, {"v": 2}])
    assert fast.sp(statistics, query, y) > fast.sp(statistics, query, x)


def test_the_papers_second_example_finds_a_rare_count_of_a_term_that_all_have():
    query, x, y = {"g": 1, "h": 10}, {"g": 1, "h": 1}, {"g": 1, "h": 10}
    statistics = statistics_of([x, y, *[{"g": 1, "h": 1}] * 3, *[{"h": 1}] * 5])
    assert fast.sp(statistics, query, x) == pytest.approx(math.log(2) / 2)
    assert fast.sp(statistics, query, y) == pytest.approx((math.log(2) + math.log(10)) / 2)


@given(collections, vectors, vectors)
def test_sp_is_symmetric_finite_not_negative_and_largest_for_a_copy(documents, x, y):
    statistics = statistics_of(documents)
    score = fast.sp(statistics, x, y)
    assert score == fast.sp(statistics, y, x)
    assert 0 <= score <= fast.sp(statistics, x, x) < math.inf


@given(collections, vectors, vectors)
def test_sp_is_unchanged_by_an_increasing_map_of_the_counts(documents, x, y):
    def mapped(vector):
        return {term: count**2 + 7 for term, count in vector.items()}

    after = fast.sp(statistics_of([mapped(d) for d in documents]), mapped(x), mapped(y))
    assert after == fast.sp(statistics_of(documents), x, y)


@given(st.dictionaries(counts, st.integers(1, 50), min_size=1), counts, counts)
def test_a_weight_is_at_most_either_counts_own(cells, a, b):
    histogram, n = Histogram(cells), sum(cells.values()) + 3
    own = min(fast.weight(n, histogram, a, a), fast.weight(n, histogram, b, b))
    assert fast.weight(n, histogram, a, b) <= own


@given(st.integers(1, 1000), st.integers(0, 1000))
def test_the_binary_weight_is_the_idf(df, others):
    assert fast.weight(df + others, Histogram({1: df}), 1, 1) == math.log((df + others) / df)


@pytest.mark.parametrize("n", [0, 3])
def test_a_histogram_newer_than_n_weighs_nothing_rather_than_less(n):
    assert fast.weight(n, Histogram({1: 10}), 1, 1) == 0


def test_scores_equal_on_paper_settle_to_one_number():
    pairs = [(math.log(a) + math.log(b), math.log(a * b)) for a in range(2, 12) for b in range(2, 12)]
    assert any(left != right for left, right in pairs)
    assert all(fast.round_score(left) == fast.round_score(right) for left, right in pairs)


@given(collections, st.lists(vectors, min_size=1, max_size=3), vectors)
def test_an_explanation_adds_up_to_the_score(documents, examples, y):
    statistics = statistics_of(documents)
    shares = [part.share for part in fast.explain(statistics, examples, y)]
    assert sum(shares) == pytest.approx(fast.score(statistics, examples, y))
