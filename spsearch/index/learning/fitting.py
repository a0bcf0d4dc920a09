"""Fits the weights: a softmax over each example's candidates, trained to pick the relevant ones."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from spsearch.model.arrays import Array

# The penalty on the squared weights. That of `related`, the first signal, is slight, so a few examples
# leave the order near its own. On the judged sets, penalties from 3 to 30 differ by under half a point.
_PENALTY, _PENALTY_OF_RELATED = 10.0, 0.1
# An unmarked candidate counts as this share of one that is marked irrelevant. People mark only the top, so at
# 0 nothing would keep the rest from rising. In simulations on ten sets, 0.03 did better than 0, 0.2 and 1.
_UNMARKED = 0.03


def standard_deviations(values: Sequence[Array]) -> Array:
    """Return each signal's standard deviation within an example's candidates."""
    centred = np.vstack([each - each.mean(axis=0) for each in values])
    deviations: Array = np.sqrt((centred**2).mean(axis=0))
    return deviations


def fit(values: Sequence[Array], grades: Sequence[Array]) -> Array:
    """Return a weight for each signal, given each example's signals and its candidates' grades.

    NaN is the grade of a candidate that nobody has marked. An example with no relevant candidate teaches
    nothing. With none left, the order is that of `related`.
    """
    useful = [(each, grade) for each, grade in zip(values, grades, strict=True) if np.nansum(grade)]
    if not useful:
        return np.asarray(np.eye(values[0].shape[1])[0])
    deviations = standard_deviations([each for each, _ in useful])
    scale = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 1e-9)
    signals = np.vstack([each - each.mean(axis=0) for each, _ in useful]) * scale
    targets = np.concatenate([grade / np.nansum(grade) for _, grade in useful])
    discounts, targets = np.isnan(targets) * np.log(_UNMARKED), np.nan_to_num(targets)
    sizes = np.array([len(grade) for _, grade in useful])
    starts = sizes.cumsum() - sizes
    penalties = np.array([_PENALTY_OF_RELATED] + [_PENALTY] * (len(scale) - 1))

    def loss(weights: Array) -> tuple[float, Array]:
        """The cross-entropy plus the penalty, and its gradient."""
        scores = signals @ weights + discounts
        log_softmax = scores - np.repeat(np.logaddexp.reduceat(scores, starts), sizes)
        gradient = (np.exp(log_softmax) - targets) @ signals + 2 * penalties * weights
        return float(penalties @ weights**2 - targets @ log_softmax), gradient

    weights: Array = minimize(loss, np.zeros(len(scale)), jac=True, method="L-BFGS-B").x * scale
    return weights
