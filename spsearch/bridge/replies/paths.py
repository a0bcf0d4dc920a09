"""Applies `_source` filters to set-aside values, and `filter_path` to a reply that the bridge wrote."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Any

from spsearch.cluster.wire import Json
from spsearch.model.arguments import listed

SourceFilter = tuple[Sequence[str], Sequence[str]]
"""The patterns to include, or none for all, and those to exclude."""
EVERYTHING: SourceFilter = ((), ())

_Patterns = frozenset[tuple[str, ...]]
_DROPPED = object()


def source_filter(body: Json) -> SourceFilter:
    source = body.get("_source", True)
    if not isinstance(source, dict):
        source = {} if isinstance(source, bool) else {"includes": source}
    includes, excludes = (listed(source.get(f"{key}s", source.get(key))) for key in ("include", "exclude"))
    valid = all(isinstance(pattern, str) for pattern in includes + excludes)
    return (includes, excludes) if valid else EVERYTHING


def filter_path(reply: Json, given: str) -> Json:
    patterns = [pattern.strip() for pattern in given.split(",") if pattern.strip()]
    excludes = [pattern[1:] for pattern in patterns if pattern.startswith("-")]
    return select(reply, [pattern for pattern in patterns if not pattern.startswith("-")], excludes)


def select(value: Json, includes: Sequence[str], excludes: Sequence[str]) -> Json:
    """Keep dotted paths, in which `*` stands for part of a name and `**` for any number of names."""
    selected = _select(value, _parse(includes) if includes else None, _parse(excludes))
    return selected if isinstance(selected, dict) else {}


def _select(value: Any, includes: _Patterns | None, excludes: _Patterns) -> Any:
    """The patterns are relative to this value. If `includes` is None, all of the value is included."""
    if includes is not None and () in includes:
        includes = None
    if () in excludes or includes == frozenset():
        return _DROPPED
    if includes is None and not excludes:
        return value
    kept: Any
    if isinstance(value, dict):
        kept = {
            key: _select(inner, includes and _step(includes, key), _step(excludes, key))
            for key, inner in value.items()
        }
        kept = {key: inner for key, inner in kept.items() if inner is not _DROPPED}
    elif isinstance(value, list):
        kept = [inner for each in value if (inner := _select(each, includes, excludes)) is not _DROPPED]
    else:
        return value if includes is None else _DROPPED
    return kept or _DROPPED


def _parse(patterns: Iterable[str]) -> _Patterns:
    # Only the star is special to the server.
    plain = (pattern.replace("[", "[[]").replace("?", "[?]") for pattern in patterns)
    return frozenset(tuple(pattern.split(".")) for pattern in plain)


def _step(patterns: _Patterns, key: str) -> _Patterns:
    """Return what is left of the patterns below a key. A key with dots is as many names."""
    for name in key.split("."):
        if () in patterns:
            break
        left = set()
        for pattern in patterns:
            while pattern[0] == "**" and len(pattern) > 1:
                left.add(pattern)
                pattern = pattern[1:]
            if fnmatchcase(name, pattern[0]):
                left.add(pattern[1:])
        patterns = frozenset(left)
    return patterns
