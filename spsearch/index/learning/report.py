"""What `learn` returns."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class HeldOut:
    """One measure's quality on examples that nothing was fitted to."""

    measure: str
    score: float
    lead: float | None = None
    """How far `learned` is ahead of it."""
    p: float | None = None
    """The chance of such a difference by noise: a paired t-test, with Holm's correction."""


@dataclass(frozen=True, slots=True)
class SignalWeight:
    name: str
    weight: float
    """What one standard deviation of the signal adds to a score, so the signals can be compared."""
    meaning: str
    """Which hits it favours, in words that follow "A hit ranks higher if it"."""


@dataclass(frozen=True, slots=True)
class CutOff:
    """What `duplicates` would do at one `min_similarity`, by `related` or `learned`."""

    similarity: float
    flagged: int
    """Documents that have another one so similar."""
    estimated: bool
    """Whether `flagged` is scaled up from a sample."""
    links_found: int
    links: int


@dataclass(frozen=True, slots=True)
class LearningReport:
    question: str
    """What the examples ask for, which is all that the figures speak of."""
    examples: tuple[str, ...]
    metric: str
    quality: tuple[HeldOut, ...]
    """`learned` comes first."""
    signals: tuple[SignalWeight, ...]
    """The strongest first."""
    cutoffs: tuple[CutOff, ...]
    """Empty for labels."""
    wins: bool
    """Whether it beat the index's measure beyond noise."""
    stored: bool
    adopted: bool
    """Whether this run made these weights the index's measure."""
    verdict: str
    notes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return asdict(self)
