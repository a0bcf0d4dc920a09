"""Turns a search's conditions into query clauses."""

from collections.abc import Sequence

from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import Json
from spsearch.model.where import Condition, OneOf
from spsearch.opensearch.storage.own_fields import TAGS
from spsearch.opensearch.storage.view import View


def filters(view: View, where: Sequence[Condition] = ()) -> list[Json]:
    clauses = [(_native if view.settings.attached else _tagged)(view, condition) for condition in where]
    return [*clauses, view.alias_filter] if view.alias_filter else clauses


def _tagged(_: View, condition: Condition) -> Json:
    if isinstance(condition, OneOf):
        return any_of(TAGS, condition.tags())
    low, high = condition.tag_range()
    return {"range": {TAGS: {"gte": low, "lt": high}}}


def _native(view: View, condition: Condition) -> Json:
    field = view.mapping.exact_field(condition.field)
    if isinstance(condition, OneOf):
        return any_of(field, condition.values)
    return {"range": {field: dict(condition.limits)}}
