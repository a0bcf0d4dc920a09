"""Draws the README's picture from the output of `spsearch evaluate --json`. See docs/evidence.md."""

import json
import sys
from collections import defaultdict
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

BASELINE = "bm25-lucene"

corpora: dict[str, dict[str, float]] = defaultdict(dict)
for path in sys.argv[1:]:
    for row in json.loads(Path(path).read_text())["results"]:
        if (row["metric"], row["counts"]) == ("map@25", "tf"):
            corpora[row["corpus"]][row["measure"]] = row["mean"]
for means in corpora.values():
    means["rival"] = max(mean for measure, mean in means.items() if measure not in ("sp", "hybrid"))
names = sorted(corpora, key=lambda name: corpora[name]["sp"] - corpora[name][BASELINE])

matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "spsearch"})
figure = Figure(figsize=(7, 1 + 0.26 * len(names)), layout="constrained")
axes = figure.subplots()
axes.axvline(0, color="#555555", linewidth=1)
for measure, label, colour, marker, size in (
    ("sp", "Sp", "#0072b2", "o", 9),
    ("hybrid", "hybrid", "#009e73", "D", 5),
    ("rival", "the best of seven rivals on that corpus", "#d55e00", "|", 12),
):
    gains = [corpora[name][measure] - corpora[name][BASELINE] for name in names]
    axes.plot(gains, names, marker, color=colour, label=label, markersize=size, markeredgewidth=1.5)
axes.set_xlabel("Points above whole-text BM25, in MAP@25 (the mean of P@1 to P@25)")
axes.spines[["top", "right", "left"]].set_visible(False)
axes.tick_params(left=False)
axes.grid(axis="y", color="#e8e8e8")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.savefig(Path(__file__).with_name("quality.svg"), metadata={"Date": None, "Creator": None})
