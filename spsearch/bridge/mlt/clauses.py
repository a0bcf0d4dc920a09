"""Finds the more_like_this clauses in a search's body."""

import base64
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from spsearch.cluster.wire import Json, loads

NAME = "more_like_this"

# These keys hold data, or a query that does not choose hits. A clause under one is left as it is.
_OPAQUE = frozenset({"params", "meta", "document", "documents", "doc", "ext", "highlight"})


@dataclass(slots=True)
class Found:
    nodes: list[Json] = field(default_factory=list)
    """Each is `{"more_like_this": {...}}` within the body, to be changed in place."""
    nested: list[Json] = field(default_factory=list)
    """Those that are inside a `nested` query, where no document has a term vector."""

    def __bool__(self) -> bool:
        return bool(self.nodes or self.nested)


def may_have_clause(body: bytes) -> bool:
    """A quick test. The name may also be written with escapes, or hidden in a wrapper's base64."""
    return any(sign in body for sign in (NAME.encode(), b"wrapper", b"\\u005", b"\\u006", b"\\u007"))


def find(body: Json) -> Found:
    """A `wrapper` query is replaced by what it holds."""
    found = Found()
    # Each entry: a value, whether its keys are the user's names, and whether it is in a `nested` query.
    stack: list[tuple[Any, bool, bool]] = [(body, False, False)]
    while stack:
        node, has_names, is_nested = stack.pop()
        if isinstance(node, list):
            stack += [(child, False, is_nested) for child in node if isinstance(child, dict | list)]
            continue
        if not has_names:
            _unwrap(node)
            if len(node) == 1 and _is_clause(node):
                (found.nested if is_nested else found.nodes).append(node)
                continue
        for key, child in node.items():
            if isinstance(child, dict | list) and (has_names or key not in _OPAQUE):
                nests = key == "nested" and "path" in child
                stack.append((child, not has_names and _has_names(key, child), is_nested or nests))
    return found


def containers(value: Any) -> Iterator[tuple[Any, int]]:
    """Yield every object and array in a value, with its depth."""
    stack = [(value, 1)]
    while stack:
        node, depth = stack.pop()
        yield node, depth
        stack += [(child, depth + 1) for child in _children(node) if isinstance(child, dict | list)]


def objects(value: Any) -> list[Json]:
    """Return every object in any JSON value, and the value itself if it is one."""
    return [node for node, _ in containers([value]) if isinstance(node, dict)]


def enclosing(body: Json, nodes: Iterable[Json]) -> set[int]:
    """Return the `id` of each of the nodes, and of every object and array of the body that one is in."""
    found = set(map(id, nodes))
    for container, _ in reversed(list(containers(body))):  # Children come before their parents.
        if not found.isdisjoint(map(id, _children(container))):
            found.add(id(container))
    return found


def copy_for_reuse(query: Any, *, keep_clauses: bool) -> Any:
    """Copy a query without its `inner_hits`, which only the search itself may ask for."""
    if isinstance(query, list):
        return [copy_for_reuse(each, keep_clauses=keep_clauses) for each in query]
    if not isinstance(query, dict):
        return query
    if _is_clause(query) and not keep_clauses:
        return {"match_all": {}}
    return {
        key: copy_for_reuse(query[key], keep_clauses=keep_clauses) for key in query if key != "inner_hits"
    }


def _children(container: Any) -> Iterable[Any]:
    return container.values() if isinstance(container, dict) else iter(container)


def _is_clause(node: Json) -> bool:
    return isinstance(node.get(NAME), dict) and "like" in node[NAME]


def _has_names(key: str, child: Any) -> bool:
    """Whether the child's keys are the user's names for aggregations or buckets."""
    return key in ("aggs", "aggregations") or (key == "filters" and "filters" not in child)


def _unwrap(node: Json) -> None:
    while len(node) == 1 and isinstance(wrapper := node.get("wrapper"), dict) and wrapper.keys() == {"query"}:
        try:
            inner = loads(base64.b64decode(wrapper["query"], validate=True))
        except (ValueError, TypeError):
            return
        if not isinstance(inner, dict):
            return
        node.clear()
        node.update(inner)
