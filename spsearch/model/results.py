"""What the public interface returns."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, overload

from spsearch.model.documents import Document
from spsearch.model.settings import Settings
from spsearch.model.wording import counted


@dataclass(frozen=True, slots=True)
class Part:
    """What one shared term, or one signal of `learned`, adds to a hit. The shares add up to its score."""

    term: str
    example: int
    """The example's position: ids first, then texts."""
    example_count: int
    hit_count: int
    between: int
    """How many documents lie between the two counts. For `related`, how many have the term."""
    weight: float
    share: float
    signal: str | None = None
    """For a signal: what it measures, in plain words. `term` is then its name, and the counts are 0."""

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True, slots=True)
class Hit:
    id: str
    score: float
    similarity: float
    """From 0 to 1, and 1 only for the same terms and counts."""
    document: Document
    explanation: tuple[Part, ...] | None = None
    unmatched: tuple[str, ...] | None = None
    """With an explanation: the examples' terms that this hit lacks."""
    matched: tuple[str, ...] | None = None
    """With an explanation: the examples' terms that this hit has, the weightiest first."""

    def to_json(self) -> dict[str, Any]:
        hit = {"id": self.id, "score": self.score, "similarity": self.similarity, "document": self.document}
        if self.explanation is not None:
            hit["explanation"] = [part.to_json() for part in self.explanation]
            hit["unmatched"] = list(self.unmatched or ())
        return hit


@dataclass(frozen=True, slots=True)
class Result(Sequence[Hit]):
    """The hits of one query, best first."""

    hits: tuple[Hit, ...]
    exact: bool = True
    """Whether these are proved to be the top hits. Each score is exact either way."""
    reason: str | None = None
    """Why there are no hits, when there are none."""
    warnings: tuple[str, ...] = ()
    unknown_terms: tuple[str, ...] | None = None
    """With `explain`: the examples' terms that no document has."""

    @overload
    def __getitem__(self, position: int) -> Hit: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[Hit]: ...
    def __getitem__(self, position: int | slice) -> Hit | Sequence[Hit]:
        return self.hits[position]

    def __iter__(self) -> Iterator[Hit]:
        return iter(self.hits)

    def __len__(self) -> int:
        return len(self.hits)

    def to_json(self) -> dict[str, Any]:
        hits = [hit.to_json() for hit in self.hits]
        result = {"hits": hits, "exact": self.exact, "reason": self.reason, "warnings": list(self.warnings)}
        return result if self.unknown_terms is None else result | {"unknown_terms": list(self.unknown_terms)}


@dataclass(frozen=True, slots=True)
class Drift:
    """How a server's documents and their histograms differ. `sync` repairs all of it."""

    missing: int = 0
    """Documents with no term vector."""
    stale: int = 0
    """Documents edited since their term vector was made."""
    histograms: bool = False
    """Whether the histograms count other vectors than those that are stored."""

    def __bool__(self) -> bool:
        return bool(self.missing or self.stale or self.histograms)

    def __str__(self) -> str:
        found = (
            self.missing and f"{counted(self.missing, 'document')} with no term vector",
            self.stale and f"{counted(self.stale, 'document')} with an outdated term vector",
            self.histograms and "the histograms need a recount",
        )
        return "; ".join(part for part in found if part) or "none"


@dataclass(frozen=True, slots=True)
class MirrorStatus:
    """What a mirror knows of itself, without asking the cluster."""

    source: str
    state: Literal["copying", "ready", "rebuilding", "incomplete"]
    """While it is rebuilding, the former indices answer."""
    indices: dict[str, str]
    """The UUID of each index that it holds whole."""
    lag: float | None
    """Seconds since the start of the last poll of the cluster that ran to its end."""
    documents: int
    bytes: int
    reason: str | None = None
    """Why it is incomplete: how its count differs from the cluster's."""


@dataclass(frozen=True, slots=True)
class Info:
    target: str
    engine: str
    format: int
    settings: Settings
    documents: int
    terms: int
    bytes: int
    drift: Drift = Drift()
    mirror: MirrorStatus | None = None


@dataclass(frozen=True, slots=True)
class Synced:
    """What one pass of `sync` did."""

    updated: int
    recounted: bool
    deleted: int = 0
    """Documents that left a mirror."""


@dataclass(frozen=True, slots=True)
class Loaded:
    """What one `Index.load` did."""

    indexed: int
    """The records of the files, whether or not they had to be read."""
    unchanged: int
    """Those of them that were passed over."""
    gone: int
    """The documents that came from these paths, and that they no longer give."""
    gone_example: str | None
    pruned: int
    lost: int
    """The records and documents that were replaced by a different record with their id."""
    renamed: int
    """The records that got a new id instead."""
