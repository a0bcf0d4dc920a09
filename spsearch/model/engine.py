"""The protocol between the index and its two engines. An engine may be used from many threads."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol, runtime_checkable

from spsearch.model.columns import Columns
from spsearch.model.documents import Document, Record, TermVector
from spsearch.model.learned import Learned
from spsearch.model.origins import Origins
from spsearch.model.results import Info, Synced
from spsearch.model.search import Search, TopDocs
from spsearch.model.settings import Settings
from spsearch.model.statistics import Statistics, TermSpace
from spsearch.model.where import Condition

Progress = Callable[[int], None]
"""Called with the number of documents done since the last call."""
Stage = Callable[[str, int | None], AbstractContextManager[Progress]]
"""Shows the progress of one stage of a long job, given its name and its number of steps."""


def no_progress(name: str, steps: int | None) -> AbstractContextManager[Progress]:
    """A `Stage` that shows nothing."""
    return nullcontext(lambda _: None)


class Engine(Protocol):
    @property
    def target(self) -> str:
        """The URL or folder, without any secret."""

    @property
    def settings(self) -> Settings: ...

    @property
    def origins(self) -> Origins: ...

    @property
    def columns(self) -> Columns: ...

    def write(self, records: Iterable[Record]) -> None:
        """Add or replace by id, the last one winning. They are durable and searchable on return."""

    def delete(self, ids: Collection[str]) -> int:
        """Delete those that exist, and return how many did."""

    def set_measure(self, measure: str, learned: Learned | None = None) -> None:
        """Store the index's own measure. Weights that are given replace the stored ones."""

    def count(self) -> int: ...

    def any_passes(self, condition: Condition) -> bool: ...

    def get(self, ids: Collection[str]) -> Mapping[str, Record]:
        """Return those that exist."""

    def scan(self, where: Sequence[Condition] = ()) -> Iterator[Record]:
        """Stream the records in the order of their ids."""

    def scan_fields(self, fields: Sequence[str]) -> Iterator[tuple[str, Document]]:
        """Stream every document's id, with at least these of its fields."""

    def statistics(self, terms: Collection[str]) -> Statistics:
        """Read the stored histograms afresh, past any cache."""

    def term_space(self, terms: Sequence[str]) -> TermSpace: ...

    def search(self, searches: Sequence[Search]) -> list[TopDocs]: ...

    def info(self) -> Info: ...

    def close(self) -> None: ...


# These two leave out `Engine`'s members. On Python 3.11 `isinstance` would read its properties, which may
# send requests.
@runtime_checkable
class FollowingEngine(Protocol):
    """What an engine can do whose documents are on a cluster, where others may write them."""

    def analyze(self, texts: Sequence[str]) -> list[TermVector]:
        """Count terms as the first text field does, which for an attached one takes the server."""

    def count_terms(self, given: Sequence[Document]) -> list[TermVector]:
        """Count the terms of documents that need not be stored, as the index would."""

    def sync(self, *, recount: bool, progress: Progress | None) -> Synced: ...


@runtime_checkable
class ServerEngine(FollowingEngine, Protocol):
    """What only a server can do."""

    def clause(self, search: Search) -> dict[str, Any]:
        """Return a query clause that matches every hit and scores it by Sp."""

    def script_scores(self, search: Search, ids: Collection[str]) -> Mapping[str, float]:
        """Return what that clause scores these documents."""

    def detach(self, progress: Progress | None) -> int: ...
