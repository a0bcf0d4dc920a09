import numpy as np
import pytest
from scipy.stats import ttest_rel

from spsearch.evaluation.comparison import tuning
from spsearch.evaluation.comparison.experiment import run_each, split
from spsearch.relevance import metrics
from spsearch.relevance.questions import Example
from spsearch.relevance.significance import leads


def test_map_is_the_mean_of_25_precisions_and_a_missing_hit_is_wrong():
    found = metrics.mean_precision(metrics.padded([[1] * 25, [1], []]))
    assert found == pytest.approx([100, 100 * sum(1 / k for k in range(1, 26)) / 25, 0])


def test_p_values_are_paired_t_tests_with_holms_correction():
    rng = np.random.default_rng(0)
    sp = rng.uniform(0, 100, 50)
    others = {"near": sp + rng.normal(0.3, 2, 50), "far": sp + rng.normal(-2, 2, 50)}
    found = leads({"sp": sp, **others}, "sp")
    assert found["far"].p == pytest.approx(2 * ttest_rel(others["far"], sp).pvalue)
    assert found["near"].p == pytest.approx(ttest_rel(others["near"], sp).pvalue)
    assert (found["far"].sign, found["far"].losses) == (-1, (others["far"] < sp).sum())


@pytest.mark.parametrize(("queries", "gap", "sign"), [(1, 50, 0), (3, 50, 0), (20, 50, 1), (20, 0, 0)])
def test_a_constant_gap_counts_only_over_enough_queries(queries, gap, sign):
    assert leads({"sp": np.zeros(queries), "other": np.full(queries, gap)}, "sp")["other"].sign == sign


@pytest.mark.parametrize(("size", "sizes"), [(2, (2, 0)), (90, (60, 30)), (1000, (300, 100))])
def test_no_reported_query_is_tuned_on(size, sizes):
    reported, practice = split([Example(str(n)) for n in range(size)], 300, seed=0)
    assert (len(reported), len(practice)) == sizes
    assert set(reported).isdisjoint(practice)


def test_tuning_finds_parameters_away_from_both_of_its_starts():
    wanted = {"max_query_terms": 100, "boost_terms": 1, "min_doc_freq": 2, "max_doc_freq": 51}
    tuned = tuning.tune(lambda tried: len(tried.items() & wanted.items()), most_terms=1000, documents=500)
    assert tuned.items() >= wanted.items()


def test_systems_take_turns_in_changing_order_and_the_warm_up_is_not_timed():
    calls = []

    class Logged:
        def hits(self, example):
            calls.append((example.id, self))
            return [example.id]

    examples = [Example(f"{n:02}") for n in range(20)]
    runs = run_each({"a": Logged(), "b": Logged()}, examples[5:], examples[:5], lambda _: None)
    assert [id for id, _ in calls] == sorted([example.id for example in examples] * 2)
    assert len({system for _, system in calls[::2]}) == 2
    assert runs["a"].hits == [[example.id] for example in examples[5:]]
    assert len(runs["b"].milliseconds) == 15
