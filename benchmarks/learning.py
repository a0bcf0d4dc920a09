"""What docs/evidence.md and docs/performance.md say of `learned`, beyond benchmarks.evidence.

python -m benchmarks.learning history|shuffled|cost [SET...] [--data FOLDER]

history   Each ticket sees only earlier ones and their links, and the weights come from the first half.
shuffled  How often shuffled labels get `learned` adopted.
cost      The time and memory of `spsearch learn`, beside those of `spsearch index`.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

import spsearch
from benchmarks import corpora
from benchmarks.contest import JUDGED, TOPICS
from spsearch.index.learning.fitting import fit
from spsearch.index.learning.learn import MAX_EXAMPLES
from spsearch.measure.learned import reranker
from spsearch.measure.learned.candidates import Candidates
from spsearch.measure.learned.signals import signals_of
from spsearch.model.learned import Learned
from spsearch.relevance import metrics

_SHUFFLES, _SHUFFLED_DOCUMENTS = 10, (200, 1500)


def history(name, data, folder):
    """The terms' statistics are those of the whole tracker, for `related` and `learned` alike."""
    documents = sorted(corpora.load(name, data / "judged"), key=lambda each: (each["date"], each["id"]))
    turn = {each["id"]: number for number, each in enumerate(documents)}
    grades = defaultdict(dict)
    for line in (data / "judged" / f"{name}.qrels").read_text().splitlines():
        a, _, b, grade = line.split()
        grades[a][b] = grades[b][a] = int(grade)
    earlier = {id: {b: g for b, g in linked.items() if turn[b] < turn[id]} for id, linked in grades.items()}
    examples = sorted((id for id in earlier if earlier[id]), key=turn.get)
    with spsearch.create(folder, analyzer=JUDGED[name], text_fields=["title^3", "body"]) as index:
        index.add(each | {"turn": turn[each["id"]]} for each in documents)

        def candidates(id):
            where = {"turn": {"lt": turn[id]}}
            search = index.plan(id=id, k=reranker.DEPTH, measure="related", where=where, explain=True)
            (top,) = index.engine.search([search])
            links = {m.id: [b for b in grades.get(m.id, ()) if turn[b] < turn[id]] for m in top.matches}
            learned = Learned(title_field="title", fields={"date": "date"}, links=links)
            values = reranker.signal_values(
                Candidates(index.engine, search, top, learned), signals_of(learned)
            )
            return values, np.array([earlier[id].get(m.id, 0) for m in top.matches], float)

        halves = examples[: len(examples) // 2], examples[len(examples) // 2 :]
        first, second = (random.Random(0).sample(half, min(len(half), MAX_EXAMPLES)) for half in halves)
        weights, tested = fit(*zip(*map(candidates, first), strict=True)), list(map(candidates, second))
    ideal = metrics.padded([sorted(earlier[id].values(), reverse=True) for id in second])
    related = [gains for _, gains in tested]
    learned = [
        gains[np.argsort(-reranker.scores(values, weights), kind="stable")] for values, gains in tested
    ]
    before, after = (metrics.ndcg(metrics.padded(each), ideal).mean() for each in (related, learned))
    print(
        f"{name}: nDCG@10 of related {before:.1f}, and of learned {after:.1f}, on {len(second)} later tickets"
    )


def shuffled(name, data, folder):
    for size in _SHUFFLED_DOCUMENTS:
        documents, rng = random.Random(0).sample(corpora.load(name, data), size), random.Random(1)
        for number in range(_SHUFFLES):
            labels = rng.sample([each["label"] for each in documents], size)
            documents = [each | {f"s{number}": label} for each, label in zip(documents, labels, strict=True)]
        with spsearch.create(folder / str(size), analyzer=TOPICS[name]) as index:
            index.add(documents)
            reports = [index.learn(label_field=f"s{number}", dry_run=True) for number in range(_SHUFFLES)]
        leads = [row.lead for report in reports for row in report.quality if row.measure == "sp"]
        won = sum(report.wins for report in reports)
        print(f"{name}, {size} documents: {won} of {_SHUFFLES} won, with leads up to {max(leads):.1f}")


def cost(name, data, folder):
    source, fields = data / "judged" / name, ["--text-field", "title^3", "--text-field", "body"]
    for command in (
        ["index", folder, f"{source}.jsonl.xz", "--analyzer", JUDGED[name], *fields],
        ["learn", folder, "--qrels", f"{source}.qrels", "--signal", "date"],
    ):
        began = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([sys.executable, "-m", "spsearch", *command]).pid, 0)
        if status:
            sys.exit(f"spsearch {command[0]} failed.")
        seconds = time.perf_counter() - began
        print(f"{name}: {command[0]} took {seconds:.1f} s and {usage.ru_maxrss / 1e6:.2f} GB")


def main():
    jobs = {history: ["bugs-hadoop", "bugs-titanium"], shuffled: ["wap", "r8"], cost: ["bugs-titanium"]}
    by_name = {job.__name__: job for job in jobs}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job", choices=by_name)
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--data", type=Path, default=corpora.DATA)
    options = parser.parse_args()
    for name in options.sets or jobs[by_name[options.job]]:
        with tempfile.TemporaryDirectory() as folder:
            by_name[options.job](name, options.data, Path(folder, "index"))


if __name__ == "__main__":
    main()
