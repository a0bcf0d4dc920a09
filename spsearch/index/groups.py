"""Joins pairs of duplicates into groups."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import orjson
import xxhash

from spsearch.errors import NotFoundError
from spsearch.model.documents import Document, Record, values_at
from spsearch.model.where import as_text

# Databases write one DOI in upper or lower case, bare or as an address.
_DOI = re.compile(r"(?:(?:https?://)?(?:dx\.|www\.)?doi\.org/|doi:?\s*)?(10\.\d+/.+)", re.I)
_NO_KEY = re.compile(r"\W*|n/?a|nan|none|null", re.I)


@dataclass(frozen=True, slots=True)
class Duplicate:
    """A member of a group, and the member that it has the highest similarity with, in either direction."""

    id: str
    closest: str
    similarity: float


class Groups:
    """Connected components of the links between documents. It holds only those that have a link or a key."""

    def __init__(self) -> None:
        self._members: dict[str, list[str]] = {}
        """Each document's group. The members of one group share one list."""
        self._closest: dict[str, tuple[float, str]] = {}
        self._first_copies: dict[int, str] = {}
        """By the hash of a term vector that has many hits, the first document with that vector."""
        self._keyed: set[str] = set()
        """The documents that have a key, or are in a group with one that has."""
        self._deferred: list[tuple[float, str, str]] = []
        """Where there are keys, links wait here until `finish` can take the strongest first."""

    def join_by_key(self, records: Iterable[Record], field: str) -> None:
        """Link the documents that share a key, with similarity 1. Call it before any other link is made."""
        first_with: dict[str, str] = {}
        record = None
        for record in records:
            for key in _keys(record.document, field):
                self._keyed.add(record.id)
                if (first := first_with.setdefault(key, record.id)) != record.id:
                    self._join(record.id, first, 1.0)
        if record and not first_with:
            raise NotFoundError(
                f"No document has a value for {field!r} (the last has {', '.join(record.document):.200}). "
                "Name the keys' field with --key-field, or key_field= in Python."
            )

    def link(self, a: str, b: str, similarity: float) -> None:
        if not self._keyed:
            self._join(a, b, similarity)
        elif a not in self._keyed or b not in self._keyed:
            self._deferred.append((-similarity, min(a, b), max(a, b)))

    def link_if_copy(self, record: Record, *, has_many_hits: bool) -> bool:
        """Link the record to an earlier one with the same vector and many hits. Return whether it did."""
        if not has_many_hits and not self._first_copies:
            return False
        digest = xxhash.xxh3_128_intdigest(orjson.dumps(record.vector, option=orjson.OPT_SORT_KEYS))
        if has_many_hits:
            self._first_copies.setdefault(digest, record.id)
        first = self._first_copies.get(digest, record.id)
        if first != record.id:
            self.link(record.id, first, 1.0)
        return first != record.id

    def finish(self) -> list[tuple[Duplicate, ...]]:
        # The strongest links come first, so a document that is like two others with different keys joins the
        # one that it is most like, and never bridges them.
        for negated, a, b in sorted(self._deferred):
            group, other = self._members.get(a, [a]), self._members.get(b, [b])
            if (a in self._keyed) != (b in self._keyed):
                self._keyed.update(other if a in self._keyed else group)
            elif a in self._keyed and group is not other:
                continue
            self._join(a, b, -negated)
        groups = sorted(sorted(members) for id, members in self._members.items() if id == members[0])
        closest = self._closest
        return [tuple(Duplicate(id, closest[id][1], -closest[id][0]) for id in group) for group in groups]

    def _join(self, a: str, b: str, similarity: float) -> None:
        for own, other in ((a, b), (b, a)):
            self._closest[own] = min(self._closest.get(own, (0.0, "")), (-similarity, other))
        small, large = sorted((self._members.setdefault(id, [id]) for id in (a, b)), key=len)
        if small is not large:
            large += small
            self._members.update(dict.fromkeys(small, large))


def _keys(document: Document, field: str) -> Iterator[str]:
    for value in values_at(document, field):
        if not isinstance(value, dict) and not _NO_KEY.fullmatch(key := as_text(value).strip()):
            yield doi[1].lower() if (doi := _DOI.fullmatch(key)) else key
