"""Turns a search's conditions into query clauses."""

from collections.abc import Sequence

from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import Json
from spsearch.model.where import Condition, NoneOf, OneOf, Range
from spsearch.opensearch.storage.own_fields import TAGS
from spsearch.opensearch.storage.screen import Screen
from spsearch.opensearch.storage.view import View


def filters(view: View, where: Sequence[Condition] = ()) -> list[Json]:
    clauses = [_clause(view, condition) for condition in where]
    return [*clauses, view.alias_filter] if view.alias_filter else clauses


def _clause(view: View, condition: Condition) -> Json:
    matching = _native if view.settings.attached else _tagged
    if not isinstance(condition, NoneOf):
        return matching(view, condition)
    if view.settings.attached:
        is_absent = condition.field not in view.mapping.fields
    else:  # To leave documents out by a hidden value would give that value away.
        is_absent = isinstance(view.cluster, Screen) and view.cluster.hides(condition.field)
    return {"match_all": {}} if is_absent else {"bool": {"must_not": matching(view, condition.excluded)}}


def _tagged(_: View, condition: OneOf | Range) -> Json:
    if isinstance(condition, OneOf):
        return any_of(TAGS, condition.tags())
    low, high = condition.tag_range()
    return {"range": {TAGS: {"gte": low, "lt": high}}}


def _native(view: View, condition: OneOf | Range) -> Json:
    field = view.mapping.exact_field(condition.field)
    if isinstance(condition, OneOf):
        return any_of(field, condition.values)
    return {"range": {field: dict(condition.limits)}}
