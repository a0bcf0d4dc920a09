"""Finds the more_like_this clauses in a search's body."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from spsearch.bridge import limits
from spsearch.cluster.wire import Json, loads

NAME = "more_like_this"

# What is under these is data, or is not searched with: it stays as it is.
_OPAQUE = frozenset({"params", "meta", "document", "documents", "doc", "ext", "highlight"})


@dataclass(slots=True)
class Found:
    nodes: list[Json] = field(default_factory=list)
    """Each is `{"more_like_this": {...}}` within the body, to be changed in place."""
    nested: int = 0
    """How many more are inside a `nested` query, where no document has a term vector."""
    depth: int = 0

    def __bool__(self) -> bool:
        return bool(self.nodes or self.nested)

    def check(self) -> None:
        limits.check(self.depth, limits.DEPTH, "levels of nesting")
        limits.check(len(self.nodes), limits.CLAUSES, f"{NAME} clauses")


def may_have_clause(body: bytes) -> bool:
    """A quick test. The name may also be written with escapes, or hidden in a wrapper's base64."""
    return any(sign in body for sign in (NAME.encode(), b"wrapper", b"\\u005", b"\\u006", b"\\u007"))


def find(body: Json) -> Found:
    """A `wrapper` query is replaced by what it holds."""
    found = Found()
    # Each entry: a value, its depth, whether its keys are the user's names, and whether it is nested.
    stack: list[tuple[Any, int, bool, bool]] = [(body, 1, False, False)]
    while stack:
        node, depth, named, nested = stack.pop()
        found.depth = max(found.depth, depth)
        if isinstance(node, list):
            stack += [(child, depth + 1, False, nested) for child in node if isinstance(child, dict | list)]
            continue
        if not named:
            _unwrap(node)
        if not named and len(node) == 1 and isinstance(node.get(NAME), dict) and "like" in node[NAME]:
            if nested:
                found.nested += 1
            else:
                found.nodes.append(node)
            found.depth = max(found.depth, depth + _depth(node[NAME]))
            continue
        for key, child in node.items():
            if not isinstance(child, dict | list):
                continue
            if key in _OPAQUE and not named:
                found.depth = max(found.depth, depth + _depth(child))
            else:
                stack.append(
                    (child, depth + 1, not named and _names(key, child), nested or _nests(key, child))
                )
    return found


def containers(value: Any) -> Iterator[tuple[Any, int]]:
    """Yield every object and array in a value, with its depth."""
    stack = [(value, 1)]
    while stack:
        node, depth = stack.pop()
        yield node, depth
        children = node.values() if isinstance(node, dict) else node
        stack += [(child, depth + 1) for child in children if isinstance(child, dict | list)]


def _names(key: str, child: Any) -> bool:
    """Whether the child's keys are the user's names for aggregations or buckets."""
    return key in ("aggs", "aggregations") or (key == "filters" and "filters" not in child)


def _nests(key: str, child: Any) -> bool:
    return key == "nested" and "path" in child


def _depth(value: Any) -> int:
    return max(depth for _, depth in containers(value))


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
