"""Turns a search's conditions into query clauses."""

from collections.abc import Collection, Sequence

from spsearch.model.batches import batched
from spsearch.model.where import Condition, OneOf
from spsearch.opensearch.link import Json
from spsearch.opensearch.site import Site
from spsearch.opensearch.stored import TAGS

_MOST_VALUES = 65_536  # A server's default limit for one terms query.


def filters(site: Site, where: Sequence[Condition] = ()) -> list[Json]:
    clauses = [(_native if site.settings.attached else _tagged)(site, condition) for condition in where]
    return [*clauses, site.alias_filter] if site.alias_filter else clauses


def any_of(field: str, values: Collection[object]) -> Json:
    parts = [{"terms": {field: part}} for part in batched(values, _MOST_VALUES)]
    return {"match_none": {}} if not parts else parts[0] if len(parts) == 1 else {"bool": {"should": parts}}


def _tagged(_: Site, condition: Condition) -> Json:
    if isinstance(condition, OneOf):
        return any_of(TAGS, condition.tags())
    low, high = condition.tag_range()
    return {"range": {TAGS: {"gte": low, "lt": high}}}


def _native(site: Site, condition: Condition) -> Json:
    field = site.mapping.exact_field(condition.field)
    if isinstance(condition, OneOf):
        return any_of(field, condition.values)
    return {"range": {field: dict(condition.limits)}}
