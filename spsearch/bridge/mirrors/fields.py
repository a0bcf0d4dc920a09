"""From a clause's `fields` to those of a mirror. Requests that mean the same fields share one."""

from collections.abc import Collection, Iterator, Sequence

from spsearch.bridge.fallback import Fallback
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.cluster.wire import Json
from spsearch.index.query import listed
from spsearch.model.settings import Settings, is_own, weighted_fields

Fields = tuple[str, ...]
"""In the order of their names, and spelled with whole weights, as in `title^3`."""

_NO_VALUES = ("object", "nested")


def chosen(given: Sequence[str] | None, indices: Collection[Description], *, strict: bool = False) -> Fields:
    """Leave out what has no terms in any of the indices. With `strict`, the server refuses other types."""
    if given is None:
        given = [name for each in indices for name in _default(each)]
    usable = []
    for spelled in sorted(given, key=_name):
        if any(each.mapping.readable(_name(spelled)) for each in indices):
            usable.append(spelled)
        elif strict and any(_is_unsupported(each.mapping, spelled) for each in indices):
            raise Fallback(f"{spelled!r:.100} is neither a text nor a keyword field.")
    return tuple(settings(usable).spelled_fields) if usable else ()


def settings(fields: Sequence[str], measure: str = "sp") -> Settings:
    names, weights = weighted_fields(fields)
    return Settings(None, names, "_id", keep_text=False, weights=weights, measure=measure)


def any_term(name: str) -> Json:
    """Unlike `exists`, it matches no empty text. It reads every term of the field, so it is slow."""
    return {"wildcard": {name: "?*"}}


def _name(spelled: str) -> str:
    return spelled.rpartition("^")[0] or spelled


def _is_unsupported(mapping: Mapping, name: str) -> bool:
    kind = mapping.fields.get(mapping.resolved(name), {}).get("type", "object")
    return kind not in (*_NO_VALUES, "text", "keyword")


def _default(described: Description) -> Iterator[str]:
    """The index's `default_field`, or else every text once: no multi-field, and no target of a copy."""
    named = listed(described.options.get("query", {}).get("default_field"))
    if named and not any("*" in name for name in named):
        yield from named
        return
    mapping = described.mapping
    for name, field in mapping.fields.items():
        if field.get("type") in ("text", "match_only_text") and mapping.feeds(name) == [name]:
            yield from [] if is_own(name) else [name]
