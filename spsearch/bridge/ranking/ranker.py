"""What the bridge asks of anything that ranks for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from spsearch.bridge.mlt.parameters import Clause
from spsearch.cluster.wire import Json
from spsearch.errors import Error

Send = Callable[[Json], Json]
"""Takes a search's body to where the caller's was going, with its URL parameters and credentials."""

_SELECTED, _FEWEST = 0.05, 10


class Builtin(Error):
    """The caller gets the server's own answer to the search as it came. The message is the `Warning`."""


@dataclass(frozen=True, slots=True)
class Asked:
    """One search to rank."""

    body: Json
    params: Mapping[str, str]
    clauses: Sequence[tuple[Json, Clause]]
    """Each comes with its node in the body, which may be changed in place."""
    send: Send
    measure: str | None
    """The URL's, or else that of `serve --measure`. None leaves the choice to the index."""
    window: int
    """How many of a clause's best documents the rest of a search works on, where it cannot have all."""

    def best(self, clause: Clause, documents: int) -> int:
        """Return the window of one clause, in an index of so many documents."""
        if not clause.selects:
            return self.window
        return min(self.window, max(round(documents * _SELECTED), _FEWEST))


@dataclass(frozen=True, slots=True)
class Outcome:
    reply: Json
    plan: str
    """How it was ranked, as docs/bridge.md describes."""
    warnings: list[str]


class Ranker(Protocol):
    def rank(self, asked: Asked) -> Outcome:
        """Answer a search. Any error but a limit's or an outage gets the caller the server's own answer."""


@dataclass(frozen=True, slots=True)
class Target:
    """What the index part of a search's path stands for."""

    ranker: Ranker
    warnings: tuple[str, ...] = ()


class Finder(Protocol):
    """Knows some of the indices that the bridge ranks. It is called from many threads, with `CALLER` set."""

    def target(self, names: str) -> Target | None:
        """Return None for names that are not this finder's, or raise `Builtin`.

        `names` is as in a path, or `_all`. For a point in time it lists the concrete indices.
        """

    def health(self) -> Json:
        """Return what to add to the health route's reply."""
