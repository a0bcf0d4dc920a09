"""Conditional bulk writes. Each names the version that it replaces, so a repeat changes nothing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import orjson

from spsearch.cluster.requests import BUSY, WRITE_PATIENCE, Cluster, attempts, reason
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError
from spsearch.model.batches import batched

T = TypeVar("T")

MOST_ITEMS = 2000
MOST_BYTES = 5 * 2**20  # Half of what the smallest managed instances accept.
_ONLY_OUTCOMES = {"filter_path": "items.*.status,items.*.error"}


@dataclass(frozen=True, slots=True)
class Change:
    id: str
    body: bytes | None
    """None deletes."""
    found: Json | None = None
    """The document as it was read, or None if there was none."""
    partial: bool = False
    same_version: bool = False
    """Write as the `_version` that was found. Only a higher one then makes a conflict."""

    def lines(self) -> bytes:
        target: Json = {"_id": self.id}
        if self.found and self.same_version:
            target |= {"version": self.found["_version"], "version_type": "external_gte"}
        elif self.found:
            target |= version_of(self.found)
        if self.found and "_routing" in self.found:
            target["routing"] = self.found["_routing"]
        if self.body is None:
            return b'{"delete":%b}\n' % orjson.dumps(target)
        action = b"update" if self.partial else b"index" if self.found else b"create"
        return b'{"%b":%b}\n%b\n' % (action, orjson.dumps(target), self.body)

    def is_in_place(self) -> bool:
        """Whether the document, as it was read whole, is already what this would make it."""
        return bool((self.found and self.found.get("_source")) == (self.body and orjson.loads(self.body)))

    def size(self) -> int:
        return len(self.body or b"") + 4 * len(self.id) + 100  # 100 covers the action's line.


@dataclass(slots=True)
class Outcome:
    applied: list[Change] = field(default_factory=list)
    conflicts: list[Change] = field(default_factory=list)
    rejected: list[tuple[Change, str]] = field(default_factory=list)


class RejectedError(ServerError):
    """The server refused some documents, and what became of every other is known."""


class Bulk:
    def __init__(self, cluster: Cluster, index: str, before_each: Callable[[], None]) -> None:
        self._cluster = cluster.with_patience(WRITE_PATIENCE)
        self._index, self._before_each = index, before_each

    def send(self, changes: Iterable[Change], outcome: Outcome | None = None) -> Outcome:
        """Add what became of each change to `outcome`, or else to a new one."""
        outcome = outcome or Outcome()
        for batch in in_requests(changes, Change.size):
            self._send_batch(batch, outcome)
        return outcome

    def overwrite(self, changes: Sequence[Change]) -> Outcome:
        """Send, and where a version has moved on, write over it, unless it is ours and a reply was lost."""
        outcome = Outcome()
        for _ in attempts(WRITE_PATIENCE):
            if not self.send(self._read_again(outcome) if outcome.conflicts else changes, outcome).conflicts:
                return outcome
        raise ServerError(f"Others keep rewriting {outcome.conflicts[0].id!r}. Write it again later.")

    def _read_again(self, outcome: Outcome) -> list[Change]:
        """Take the conflicts out, and return those that still change something, for the latest versions."""
        conflicts, outcome.conflicts, again = outcome.conflicts, [], list[Change]()
        found = self._cluster.get_many(self._index, [change.id for change in conflicts], "true")
        for change in conflicts:
            current = replace(change, found=found.get(change.id))
            (outcome.applied if current.is_in_place() else again).append(current)
        return again

    def _send_batch(self, changes: Sequence[Change], outcome: Outcome) -> None:
        """Back off for the items that a busy server defers."""
        for _ in attempts(WRITE_PATIENCE):
            self._before_each()
            body, deferred = b"".join(map(Change.lines, changes)), []
            reply = self._cluster.request("POST", f"/{self._index}/_bulk", body, _ONLY_OUTCOMES)
            for change, item in zip(changes, reply["items"], strict=True):
                (result,) = item.values()
                if result["status"] < 300:
                    outcome.applied.append(change)
                elif result["status"] in (404, 409) and "index_not_found" not in str(result.get("error")):
                    outcome.conflicts.append(change)
                elif result["status"] in BUSY or _lost_a_node(result):
                    deferred.append((change, reason(result["error"])))
                else:
                    outcome.rejected.append((change, reason(result["error"])))
            if not deferred:
                return
            changes = [change for change, _ in deferred]
        raise ServerError(
            f"{self._index} kept deferring writes ({deferred[0][1]}). Check the cluster's health "
            "and free disk space, then write again; a rerun is safe."
        )


def in_requests(items: Iterable[T], size: Callable[[T], int] | None = None) -> Iterator[list[T]]:
    """Cut into what one request may hold, by count and by bytes."""
    return batched(items, MOST_ITEMS, size=size, most_size=MOST_BYTES)


def raise_rejected(index: str, rejected: Sequence[tuple[Change, str]]) -> None:
    if rejected:
        change, cause = rejected[0]
        more = f" and {len(rejected) - 1} more" if rejected[1:] else ""
        raise RejectedError(
            f"{index} rejected document {change.id!r}{more} ({cause}). Correct that and write again; "
            "the documents that it accepted are kept, and a rerun is safe."
        )


def _lost_a_node(result: Json) -> bool:
    return result["status"] == 500 and any(word in str(result["error"]) for word in ("node_", "transport"))


def version_of(found: Json) -> Json:
    return {"if_seq_no": found["_seq_no"], "if_primary_term": found["_primary_term"]}
