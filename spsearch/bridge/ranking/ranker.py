"""What the bridge asks of anything that ranks for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from spsearch.bridge.mlt.parameters import Clause
from spsearch.cluster.wire import Json

Send = Callable[[Json], Json]
"""Takes a search's body to where the caller's was going, with the caller's credentials."""


@dataclass(frozen=True, slots=True)
class Outcome:
    reply: Json
    plan: str
    """How it was ranked, as docs/bridge.md describes."""
    warnings: list[str]


class Ranker(Protocol):
    def rank(
        self, body: Json, params: Mapping[str, str], clauses: Sequence[tuple[Json, Clause]], send: Send
    ) -> Outcome:
        """Answer a search. Each clause comes with its node in the body, which may be changed in place."""


@dataclass(frozen=True, slots=True)
class Target:
    """What the index part of a search's path stands for."""

    ranker: Ranker | None
    """None leaves the ranking to the server."""
    warnings: tuple[str, ...] = ()
