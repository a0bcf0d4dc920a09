"""Runs several systems on the same examples, under the same conditions."""

import random
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from spsearch.evaluation.comparison.systems import System
from spsearch.model.engine import Progress
from spsearch.relevance.questions import Example

# Examples for tuning and warming up. Fewer would tune on noise, and tuning asks each some 25 times.
_LEAST_PRACTICE, _MOST_PRACTICE = 30, 100


@dataclass(slots=True)
class Run:
    """One system's hits and latency for each example."""

    hits: list[list[str]] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)


def split(examples: Iterable[Example], queries: int, seed: int) -> tuple[list[Example], list[Example]]:
    """Draw the examples to report, and others to practise on. Those are never over a third of all."""
    pool = sorted(examples, key=lambda example: example.id)
    spare = min(max(queries // 3, _LEAST_PRACTICE), _MOST_PRACTICE, len(pool) // 3)
    drawn = random.Random(seed).sample(pool, min(len(pool), spare + queries))
    return drawn[spare:], drawn[:spare]


def run_each(
    systems: Mapping[str, System],
    reported: Sequence[Example],
    practice: Sequence[Example],
    progress: Progress,
) -> dict[str, Run]:
    """Warm up on the practice examples, then time each reported one once, so that none is a repeat.

    The systems take turns on each example in a shuffled order, so a busy moment or a page that another
    has just read favours none of them.
    """
    runs, order, shuffler = {name: Run() for name in systems}, list(systems), random.Random(0)
    for position, example in enumerate([*practice, *reported]):
        shuffler.shuffle(order)
        for name in order:
            start = time.perf_counter()
            hits = systems[name].hits(example)
            elapsed = time.perf_counter() - start
            if position >= len(practice):
                runs[name].hits.append(hits)
                runs[name].milliseconds.append(1000 * elapsed)
        progress(1)
    return runs
