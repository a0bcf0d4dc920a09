import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spsearch import UsageError
from spsearch.model.where import conditions, predicate, tags_of
from spsearch.model.where_text import parse_where

OPERATORS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-5, 5)
texts = st.text("ab~é", max_size=3)


@given(st.tuples(numbers, numbers) | st.tuples(texts, texts), st.sampled_from(list(OPERATORS)))
def test_a_range_of_tags_agrees_with_comparing_the_values(pair, name):
    value, limit = pair
    low, high = conditions({"f": {name: limit}})[0].tag_range()
    tags = tags_of({"f": value, "e": value, "f2": limit, "g": {"f": limit}}, ())
    assert any(low <= tag < high for tag in tags) == OPERATORS[name](value, limit)


@pytest.mark.parametrize(
    "typed", ["label=sport", "label = sport", 'label="sport"', "label==sport", " label == 'sport' "]
)
def test_equality_is_understood_however_it_is_typed(typed):
    assert parse_where([typed]) == {"label": ["sport"]}


@pytest.mark.parametrize(
    ("typed", "value"),
    [("f=a=b", "a=b"), ("f= a ", " a "), ('f="=a"', "=a"), ("f=", ""), ('f="a" or "b"', '"a" or "b"')],
)
def test_a_value_can_be_any_text(typed, value):
    assert parse_where([typed]) == {"f": [value]}


@pytest.mark.parametrize("typed", ["label", "=sport", "!=sport", " <3", ""])
def test_a_condition_needs_a_field_and_a_comparison(typed):
    with pytest.raises(UsageError, match="no comparison"):
        parse_where([typed])


def test_a_range_needs_its_limit_unless_that_is_in_quotes():
    with pytest.raises(UsageError, match="has no limit"):
        parse_where(["date>"])
    assert parse_where(['date>=""']) == {"date": {"gte": ""}}


@pytest.mark.parametrize(
    "typed", ["year<>2020", "year>>3", "year>=2020 AND tag=a", "year>2020,year<2025", "tag!=a or n >= 2"]
)
def test_what_would_pass_far_more_than_was_meant_is_refused(typed):
    with pytest.raises(UsageError, match="not one comparison"):
        parse_where([typed])


def test_values_that_only_look_mistyped_are_taken():
    where = parse_where(['a<">b"', "owner!=cn=a,dc=b", "title!=war and peace", "sum>1,300", "tag=<b>"])
    assert [*where.values()] == [
        {"lt": ">b"}, {"not": ["cn=a,dc=b"]}, {"not": ["war and peace"]}, {"gt": "1,300"}, ["<b>"]
    ]  # fmt: skip


@given(
    st.none() | st.integers(0, 5),
    st.lists(st.tuples(st.sampled_from(["<", "<=", ">", ">=", "=", "!="]), st.integers(0, 5)), max_size=5),
)
def test_every_condition_on_a_field_holds(value, comparisons):
    compare = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
    wanted = [limit for sign, limit in comparisons if sign == "="]
    expected = (
        (not wanted or value in wanted)
        and ("!=", value) not in comparisons
        and all(value is not None and compare[s](value, limit) for s, limit in comparisons if s in compare)
    )
    where = conditions(parse_where(f"n{sign}{limit}" for sign, limit in comparisons))
    assert predicate(where)({"n": value}) == expected


def test_a_whole_number_is_found_as_json_prints_it():
    passes = predicate(conditions(parse_where(["rating=4.0"])))
    assert [passes({"rating": each}) for each in (4.0, "4.0", 40, 4.01)] == [True, True, False, False]


@pytest.mark.parametrize("stored", [True, "true", "True", "TRUE"])
def test_true_is_true_as_any_tool_writes_it(stored):
    for typed, passes in (
        ("draft!=true", False),
        ("draft!=True", False),
        ("draft=true", True),
        ("draft=false", False),
    ):
        assert predicate(conditions(parse_where([typed])))({"draft": stored}) == passes
