"""Reads a more_like_this clause. Each parameter is honoured or gets a warning, as docs/bridge.md lists."""

import math
from dataclasses import dataclass, field
from typing import Any

from spsearch.bridge import limits
from spsearch.bridge.mlt.clauses import NAME
from spsearch.cluster.wire import Json
from spsearch.errors import UsageError
from spsearch.model.arguments import listed

_SAME_ANALYSIS = "Sp compares counts, so it analyses an example as it did the documents"
UNNEEDED = {
    "max_query_terms": "Sp uses every term of an example",
    "min_term_freq": "Sp weighs a term by its count, and a count of 1 is evidence too",
    "min_doc_freq": "Sp weighs a term by how few documents have it, so rare terms say the most",
    "max_doc_freq": "Sp gives a common term little weight by itself",
    "boost_terms": "Sp weighs every term by itself",
    "minimum_should_match": "Sp divides by the terms in either document, so little overlap scores low",
    "analyzer": _SAME_ANALYSIS,
}
HONOURED = frozenset(
    {"like", "unlike", "fields", "stop_words", "min_word_length", "max_word_length", "include"}
    | {"fail_on_unsupported_field", "boost", "_name"}
)
UNNEEDED_IN_ITEM = {
    "per_field_analyzer": _SAME_ANALYSIS,
    "fields": "Sp reads the index's text fields from every example",
    "_type": "an index has one type",
}
HONOURED_IN_ITEM = frozenset({"_id", "_index", "doc", "routing", "version", "version_type"})

Example = str | Json
"""A text, or an item: a stored document by `_id`, or a `doc` given in place."""


@dataclass(frozen=True, slots=True, eq=False)
class Clause:
    """Its `repr` is used as a cache key, so it must show all that decides the scores."""

    node: Json = field(repr=False)
    """The clause's own object in the search's body."""
    like: list[Example]
    unlike: list[Example]
    stop_words: list[str]
    fields: list[str] | None
    word_lengths: tuple[float, float]
    include: bool
    fail_on_unsupported_field: bool
    boost: float
    name: str | None
    warnings: list[str]
    acts_as_filter: bool
    """Whether its score does not order the hits. It must then match only the most similar documents."""
    builtin: Json | None = field(repr=False)
    """Under `--match builtin`, the server's own query, which decides what matches."""
    addends: tuple["Clause", ...] = ()
    """The clauses whose sum this one stands for, if it does."""
    named_queries: tuple[Json, ...] = field(default=(), repr=False)
    """Queries that report the `_name`s of the addends."""

    def replace_with(self, scores: Json) -> None:
        """Put a query that gives the scores in the clause's place. By default it decides what matches too."""
        parts: Json = {"must": scores, "should": list(self.named_queries)}
        if self.builtin:
            parts = {"filter": self.builtin, "should": scores}
        name = {} if self.name is None else {"_name": self.name}
        self.node.clear()
        self.node["bool"] = parts | {"boost": self.boost} | name


def read_clause(node: Json, *, acts_as_filter: bool, match_builtin: bool) -> Clause:
    """Raise `UsageError` for a clause that cannot be read, which the server then refuses or answers."""
    given = {name: value for name, value in node[NAME].items() if value is not None}  # The server skips null.
    if unknown := given.keys() - HONOURED - UNNEEDED.keys():
        raise _malformed(f"does not support [{min(unknown):.60}]")
    for name in given.keys() & UNNEEDED.keys():
        check = _text if name in ("analyzer", "minimum_should_match") else _number
        check(name, given[name])
    like, unlike = _examples(given, "like"), _examples(given, "unlike")
    fields = _texts("fields", given["fields"]) if "fields" in given else None
    if not like or fields == []:
        raise _malformed(f"requires [{'fields' if like else 'like'}] to be non-empty")
    limits.check(len(like) + len(unlike), limits.EXAMPLES, "examples in a clause")
    if (boost := _number("boost", given.get("boost", 1))) < 0:
        raise _malformed("does not allow a negative [boost]")
    in_items = {name for item in like + unlike if isinstance(item, dict) for name in item}
    ignored = [(name, why) for name, why in UNNEEDED.items() if name in given]
    ignored += [(f"an example's {name}", why) for name, why in UNNEEDED_IN_ITEM.items() if name in in_items]
    return Clause(
        node=node,
        like=like,
        unlike=unlike,
        stop_words=_texts("stop_words", given.get("stop_words", [])),
        fields=fields,
        word_lengths=(
            _number("min_word_length", given.get("min_word_length", 0)),
            max(_number("max_word_length", given.get("max_word_length", 0)), 0) or math.inf,
        ),
        include=_flag("include", given.get("include", False)),
        fail_on_unsupported_field=_flag(
            "fail_on_unsupported_field", given.get("fail_on_unsupported_field", True)
        ),
        boost=boost,
        name=_text("_name", given["_name"]) if "_name" in given else None,
        warnings=[f"{name} is not needed: {why}." for name, why in ignored if not match_builtin],
        acts_as_filter=acts_as_filter,
        builtin=dict(node) if match_builtin else None,
    )


def as_number(value: object) -> float | None:
    """The server takes a number in quotes too."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def as_flag(value: object) -> bool | None:
    if value in ("true", "false"):
        return value == "true"
    return value if isinstance(value, bool) else None


def _examples(given: Json, name: str) -> list[Example]:
    return [_item(each) if isinstance(each, dict) else _text(name, each) for each in listed(given.get(name))]


def _item(item: Json) -> Json:
    if unknown := item.keys() - HONOURED_IN_ITEM - UNNEEDED_IN_ITEM.keys():
        raise _malformed(f"does not support [{min(unknown):.60}] in an example")
    if ("_id" in item) == ("doc" in item) or not isinstance(item.get("doc", {}), dict):
        raise _malformed("requires either an [_id] or a [doc] object in an example")
    return item | {name: _text(name, item[name]) for name in item.keys() & HONOURED_IN_ITEM - {"doc"}}


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise _malformed(f"requires text for [{name}]")
    # Half a surrogate pair can match no stored term.
    return str(value).lower() if isinstance(value, bool) else str(value).encode(errors="replace").decode()


def _texts(name: str, values: Any) -> list[str]:
    if not isinstance(values, list):
        raise _malformed(f"requires an array for [{name}]")
    return [_text(name, value) for value in values]


def _number(name: str, value: Any) -> float:
    if (number := as_number(value)) is None:
        raise _malformed(f"requires a number for [{name}]")
    return number


def _flag(name: str, value: Any) -> bool:
    if (flag := as_flag(value)) is None:
        raise _malformed(f"requires true or false for [{name}]")
    return flag


def _malformed(what: str) -> UsageError:
    return UsageError(f"The bridge's [{NAME}] {what}.")
