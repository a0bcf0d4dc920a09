"""What an experiment found, in a form that a terminal, JSON and the report all show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spsearch.model.wording import snippet

_PREVIEW = 240  # Characters: about two lines of a report.
SHOWN_HITS = 5
SHOWN_TERMS = 5
ARROWS = {1: " ▲", 0: "  ", -1: " ▼"}
"""What follows a figure that is significantly better than Sp's, neither, or worse."""


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    columns: Sequence[str]
    """The first names the rows; the others hold figures."""
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclass(frozen=True, slots=True)
class ShownHit:
    id: str
    preview: str
    relevant: bool | None
    terms: Sequence[str]
    """Those that add most to its score."""


@dataclass(frozen=True, slots=True)
class SideBySide:
    """One example, and what several measures find for it."""

    why: str
    id: str
    label: str
    preview: str
    hits: Mapping[str, Sequence[ShownHit]]


@dataclass(frozen=True, slots=True)
class Tradeoff:
    """Each measure's median latency in milliseconds, and its quality."""

    quality: str
    points: Mapping[str, tuple[float, float]]


@dataclass(frozen=True, slots=True)
class Findings:
    title: str
    verdict: Sequence[str]
    method: Sequence[str]
    results: Sequence[Mapping[str, Any]]
    """Rows with corpus, counts, metric, measure, mean and se."""
    tables: Sequence[Table]
    curves: Mapping[str, Mapping[str, Sequence[float]]] = field(default_factory=dict)
    """P@1 to P@25, by chart and measure."""
    tradeoff: Tradeoff | None = None
    examples: Sequence[SideBySide] = ()
    winner: str | None = None


def preview(texts: Sequence[Any]) -> str:
    """The start of a document's text, or of its ready-made terms."""
    parts = (" ".join(text) if isinstance(text, Mapping) else str(text) for text in texts)
    return snippet(" ".join(parts), _PREVIEW)


def queries_to_show(differences: Sequence[float], own: str, rival: str) -> dict[int, str]:
    """Pick the median query, and the largest win and the largest loss, so that neither side is flattered."""
    order = sorted(range(len(differences)), key=differences.__getitem__)
    picked = {order[len(order) // 2]: "A typical query"}
    if differences[order[-1]] > 0:
        picked.setdefault(order[-1], f"The largest win of {own} over {rival}")
    if differences[order[0]] < 0:
        picked.setdefault(order[0], f"The largest loss of {own} to {rival}")
    return picked


def listing(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
