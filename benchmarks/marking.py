"""How many examples must a person mark in `spsearch browse` before `learned` helps?

    python -m benchmarks.marking [SET ...] [--top 10] [--draws 10]

The person takes random examples that have links, and marks each pool by the judged set's own links: a linked
hit is related, and any other is not. Weights are fitted to those marks, which are also the only links that
vote. The table gives the lead of `learned` over `related`, in nDCG@10 on other examples and all their links.

Each example's signals are computed once, since `learn` would take seconds for every draw. At the end of
each set, `learn` itself reads one draw's marks, and has to arrive at the same ranking quality.
"""

import argparse
import random
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import spsearch
from benchmarks.contest import JUDGED
from benchmarks.corpora import DATA, load
from spsearch.browse.judging import Judging
from spsearch.browse.marks import Marks
from spsearch.browse.rankings import Scope
from spsearch.index.learning.fitting import fit
from spsearch.index.learning.folds import rank_each
from spsearch.index.query import Query
from spsearch.measure.learned import reranker
from spsearch.measure.learned.candidates import Candidates
from spsearch.measure.learned.signals import LINK_SIGNALS, signals_of
from spsearch.model.learned import Learned
from spsearch.ranking.measures import MEASURES
from spsearch.relevance.questions import Example
from spsearch.relevance.scoring import scored
from spsearch.relevance.trec import Qrels

SIZES = (10, 20, 30, 50, 100)
MARKABLE, TESTED = 150, 250  # Examples that the draws come from, and other examples that test the weights.


class Simulation:
    def __init__(self, index: spsearch.Index, links: Qrels, marks: Path, top: int) -> None:
        self._index, self._links, self._path = index, links, marks
        linked = links.among([id for id, _ in index.documents()])
        examples = [Example(id) for id in random.Random(0).sample(linked, len(linked))]
        split = min(MARKABLE, len(examples) // 2)
        self.markable, self._tested = examples[:split], examples[split : split + TESTED]
        judging = Judging(index, Marks(marks))
        self.marks = {
            e.id: {hit.id: int(links.gain(e.id, hit.id) > 0) for hit in judging.pool(e, Scope(top))[0]}
            for e in self.markable
        }
        self._chosen = Learned(title_field="title")
        query = Query(reranker.DEPTH, MEASURES["related"], explain=True)
        self._candidates = {
            example.id: Candidates(index.engine, search, found, self._chosen)
            for example, search, found in rank_each(index.engine, query, examples[: split + TESTED], int)
        }
        signals = signals_of(self._chosen)
        self._values = {id: reranker.signal_values(each, signals) for id, each in self._candidates.items()}
        self.related = self._quality({id: each.ids for id, each in self._candidates.items()})

    def learned(self, marked: Sequence[Example]) -> float:
        """The quality of the weights that these examples' marks give."""
        links = {e.id: [hit for hit, grade in self.marks[e.id].items() if grade] for e in marked}
        chosen = replace(self._chosen, links=links)

        def values_of(id: str) -> np.ndarray:
            candidates = self._candidates[id].hiding(frozenset())  # A copy, which reads the links again.
            candidates.learned = chosen
            return np.hstack([self._values[id], reranker.signal_values(candidates, LINK_SIGNALS)])

        values, grades = [], []
        for id in sorted(links.keys() & self._candidates.keys()):
            values.append(values_of(id))
            grades.append(np.array([self.marks[id].get(hit, np.nan) for hit in self._candidates[id].ids]))
        weights, hits_of = fit(values, grades), {}
        for id in (example.id for example in self._tested if example.id in self._candidates):
            scores = reranker.scores(values_of(id), weights)
            hits_of[id] = [hit for _, hit in sorted(zip(-scores, self._candidates[id].ids, strict=True))]
        return self._quality(hits_of)

    def really_learned(self, marked: Sequence[Example]) -> float:
        """The same, through `Index.learn` and `Index.like`."""
        lines = (f"{e.id} 0 {hit} {grade}\n" for e in marked for hit, grade in self.marks[e.id].items())
        self._path.write_text("".join(lines))
        self._index.learn(qrels=self._path)
        ids = [example.id for example in self._tested]
        results = self._index.like_each(ids=ids, measure="learned")
        return self._quality({id: [hit.id for hit in hits] for id, hits in zip(ids, results, strict=True)})

    def _quality(self, hits: dict[str, Sequence[str]]) -> float:
        found = (hits.get(example.id, ())[:10] for example in self._tested)
        return float(scored("ndcg@10", self._links, self._tested, found).mean())


def simulate(name: str, data: Path, top: int, draws: int) -> np.ndarray:
    """Print a set's row, and return the lead over `related` for each size and draw."""
    with (
        tempfile.TemporaryDirectory() as folder,
        spsearch.create(Path(folder, name), text_fields=["title^3", "body"], analyzer=JUDGED[name]) as index,
    ):
        index.add(load(name, data))
        person, rng = (
            Simulation(index, Qrels(data / f"{name}.qrels"), Path(folder, "m.qrels"), top),
            random.Random(0),
        )
        # Only an example with a related hit teaches anything, so the page counts those.
        useful = [example for example in person.markable if any(person.marks[example.id].values())]
        leads = np.full((len(SIZES), draws), np.nan)
        for row, size in enumerate(SIZES):
            if size <= len(useful):
                leads[row] = [person.learned(rng.sample(useful, size)) - person.related for _ in range(draws)]
        simulated, real = person.learned(useful[:30]), person.really_learned(useful[:30])
        assert abs(simulated - real) < 0.2, f"The simulation gives {simulated:.1f}, and learn {real:.1f}."
    pool = np.mean([len(marks) for marks in person.marks.values()])
    share = len(useful) / len(person.markable)
    print(f"| {name} | {pool:.0f} | {share:.0%} | {person.related:.1f} | {_cells(leads)} |", flush=True)
    return leads


def _cells(leads: np.ndarray) -> str:
    """For each size: the mean lead, and the share of the draws in which `learned` is ahead."""
    known = (row[np.isfinite(row)] for row in leads)
    return " | ".join(f"{row.mean():+.1f} ({(row > 0).mean():.0%})" if row.size else "" for row in known)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(JUDGED))
    parser.add_argument(
        "--data", type=Path, default=DATA, help="The corpora, with the judged sets in judged/."
    )
    parser.add_argument("--top", type=int, default=10, help="The hits of each ranking that are pooled.")
    parser.add_argument("--draws", type=int, default=10)
    options = parser.parse_args()
    print(f"| set | hits in a pool | pools with a related hit | related | {' | '.join(map(str, SIZES))} |")
    print("|---" * (4 + len(SIZES)) + "|")
    leads = [simulate(name, options.data / "judged", options.top, options.draws) for name in options.sets]
    every = np.hstack(leads)
    every[np.isnan(every).any(axis=1)] = np.nan  # A size that some set has too few examples for.
    print(f"| all | | | | {_cells(every)} |")


if __name__ == "__main__":
    main()
