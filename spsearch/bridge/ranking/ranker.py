"""What the bridge asks of anything that ranks for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from spsearch.bridge.mlt.parameters import Clause
from spsearch.cluster.wire import Json

Send = Callable[[Json], Json]
"""Takes a search's body to where the caller's was going, with its URL parameters and credentials."""

# The share of a small index that a clause selects. Among 600 news articles, the newest of the best 5%
# are on the example's topic 74% of the time, and of the best third 49%.
_SELECTED = 0.05
_PAGE = 10


@dataclass(frozen=True, slots=True)
class SearchRequest:
    """One search to rank."""

    names: str
    """As the finder was given them."""
    body: Json
    params: Mapping[str, str]
    clauses: Sequence[tuple[Json, Clause]]
    """Each comes with its node in the body, which may be changed in place."""
    send: Send
    ask: Send
    """For a search of the ranker's own: the same indices and routing, and no other URL parameter."""
    measure: str | None
    """The URL's, or else that of `serve --measure`. None leaves the choice to the index."""
    window: int
    """How many of a clause's best documents the rest of a search works on, where it cannot have all."""
    match: str = "terms"

    def best(self, clause: Clause, documents: int) -> int:
        """Return the window of one clause, among so many documents."""
        if not clause.selects:
            return self.window
        fewest = min(_PAGE, max(documents // 4, 3))  # A page, unless that would be most of them.
        return min(self.window, max(round(documents * _SELECTED), fewest))


@dataclass(frozen=True, slots=True)
class Outcome:
    reply: Json
    plan: str
    """How it was ranked, as docs/bridge.md describes."""
    warnings: list[str]


class Ranker(Protocol):
    def rank(self, asked: SearchRequest) -> Outcome:
        """Answer a search. Any error but a limit's gets the caller the server's own answer."""


@dataclass(frozen=True, slots=True)
class Target:
    """What the index part of a search's path stands for."""

    ranker: Ranker
    warnings: tuple[str, ...] = ()


class Finder(Protocol):
    """Knows some of the indices that the bridge ranks. It is called from many threads, with `CALLER` set."""

    def target(self, names: str) -> Target | None:
        """Return None for names that are not this finder's, or raise `Fallback`.

        `names` is as in a path, or `_all`. For a point in time it lists the concrete indices.
        """

    def health(self) -> Json:
        """Return what to add to the health route's reply."""
