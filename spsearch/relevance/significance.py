"""Whether one measure's lead over another, query by query, is more than noise."""

from collections.abc import Mapping
from dataclasses import dataclass

from scipy.special import stdtr

from spsearch.relevance.metrics import Floats, standard_error

LEVEL = 0.05
_TIE = 1e-9  # Rounding. The least real difference, one hit at rank 25, is 0.16.


@dataclass(frozen=True, slots=True)
class Lead:
    """A measure's lead over the baseline."""

    mean: float
    p: float
    wins: int
    ties: int
    losses: int

    @property
    def sign(self) -> int:
        """1 if it is significantly better, -1 if significantly worse, and 0 if that may be noise."""
        return 0 if self.p >= LEVEL else 1 if self.mean > 0 else -1


def leads(by_query: Mapping[str, Floats], baseline: str) -> dict[str, Lead]:
    """Test every other measure against the baseline: two-sided paired t-tests, with Holm's correction."""
    gaps = {name: values - by_query[baseline] for name, values in by_query.items() if name != baseline}
    raw = {name: _paired_p(gap) for name, gap in gaps.items()}
    found, p = {}, 0.0
    for position, name in enumerate(sorted(raw, key=raw.__getitem__)):
        p = max(p, min(1.0, raw[name] * (len(raw) - position)))
        wins, losses = int((gaps[name] > _TIE).sum()), int((gaps[name] < -_TIE).sum())
        found[name] = Lead(float(gaps[name].mean()), p, wins, len(gaps[name]) - wins - losses, losses)
    return {name: found[name] for name in gaps}


def _paired_p(gaps: Floats) -> float:
    mean, error = abs(float(gaps.mean())), standard_error(gaps)
    if mean < _TIE:
        return 1.0
    if error < _TIE:  # Every query differs alike, which leaves t undefined. The sign test is not.
        return 0.5 ** (len(gaps) - 1)
    return float(2 * stdtr(len(gaps) - 1, -mean / error))
