import operator

from hypothesis import given
from hypothesis import strategies as st

from spsearch.model.where import conditions, tags_of

OPERATORS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-5, 5)
texts = st.text("ab~é", max_size=3)


@given(st.tuples(numbers, numbers) | st.tuples(texts, texts), st.sampled_from(list(OPERATORS)))
def test_a_range_of_tags_agrees_with_comparing_the_values(pair, name):
    value, limit = pair
    low, high = conditions({"f": {name: limit}})[0].tag_range()
    tags = tags_of({"f": value, "e": value, "f2": limit, "g": {"f": limit}}, ())
    assert any(low <= tag < high for tag in tags) == OPERATORS[name](value, limit)
