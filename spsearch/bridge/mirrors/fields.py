"""Turns a clause's `fields` into those of a mirror, so that clauses which mean the same share one."""

from collections.abc import Collection, Iterator, Sequence

from spsearch.bridge.fallback import Fallback
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.model.arguments import listed
from spsearch.model.settings import Settings, is_own, weighted_fields

Fields = tuple[str, ...]
"""Field names in alphabetical order, each with any integer weight, as in `title^3`."""

_NO_VALUES = ("object", "nested")


def chosen(given: Sequence[str] | None, indices: Collection[Description], *, strict: bool = False) -> Fields:
    """Return those of the given fields that have terms in some index, or the default ones for None.

    With `strict`, a field of another type is left to the server, which refuses it.
    """
    if given is None:
        given = [name for each in indices for name in _default(each)]
    usable = []
    for weighted in sorted(given, key=_name):
        if any(each.mapping.has_terms(_name(weighted)) for each in indices):
            usable.append(weighted)
        elif strict and any(_is_unsupported(each.mapping, weighted) for each in indices):
            raise Fallback(f"{weighted!r:.100} is neither a text nor a keyword field.")
    return tuple(settings(usable).spelled_fields) if usable else ()


def settings(fields: Sequence[str], measure: str = "sp") -> Settings:
    names, weights = weighted_fields(fields)
    return Settings(None, names, "_id", keep_text=False, weights=weights, measure=measure)


def _name(weighted: str) -> str:
    return weighted.rpartition("^")[0] or weighted


def _is_unsupported(mapping: Mapping, name: str) -> bool:
    kind = mapping.field(name).get("type", "object")
    return kind not in (*_NO_VALUES, "text", "keyword")


def _default(description: Description) -> Iterator[str]:
    """Yield the index's `default_field`, or else each text field but multi-fields and copy_to targets."""
    named = listed(description.options.get("query", {}).get("default_field"))
    if named and not any("*" in name for name in named):
        yield from named
        return
    mapping = description.mapping
    for name, field in mapping.fields.items():
        is_text = field.get("type") in ("text", "match_only_text")
        if is_text and mapping.source_paths(name) == [name] and not is_own(name):
            yield name
