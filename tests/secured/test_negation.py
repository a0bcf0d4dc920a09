"""A filter that leaves documents out gives away no value that a role hides."""

import pytest

import spsearch
from tests.secured.roles import user_for

TEAMS = {"1": "a", "2": "b", "3": "a"}


@pytest.mark.parametrize(
    ("rule", "passing"),
    [({}, ["2"]), ({"hidden": ["team"]}, [*TEAMS]), ({"masked": ["team"]}, [*TEAMS])],
    ids=str,
)
def test_not_leaves_out_only_by_values_that_the_reader_sees(secured, rule, passing):
    with spsearch.create(secured.target, shards=secured.shards) as index:
        index.add({"id": id, "text": "red fox", "team": team} for id, team in TEAMS.items())
    where = {"team": {"not": "a"}}
    with spsearch.open(user_for(secured, "query", **rule).target) as index:
        assert [id for id, _ in index.documents(where)] == passing
        for measure in ("sp", "related"):
            assert [hit.id for hit in index.like(text="red", where=where, measure=measure)] == passing
