"""Draws quality.svg. From the project's root:

python -m benchmarks.evidence --json | python docs/images/draw.py
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
STYLES = {
    "learned": ("learned", "#882255", "*", 10),
    "related": ("related", "#009e73", "D", 6),
    "sp": ("Sp", "#0072b2", "o", 7),
    "mlt-default": ("default more_like_this", "#888888", "x", 6),
    "mlt-tuned": ("tuned more_like_this", "#d55e00", "|", 12),
}
PANELS = {
    "Links, nDCG@10, title^3": ("Which documents would people link?", "nDCG@10, with title^3 for all"),
    "Topics, MAP@25": ("Which are of the same kind?", "MAP@25"),
}

tables: dict[str, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
for result in json.load(sys.stdin):
    tables[result["table"]][result["set"]][result["row"].removesuffix("^3")] = result["mean"]

matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "spsearch"})
figure = Figure(figsize=(9, 3.7), layout="constrained")
for axes, (table, (question, metric)) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
    sets = tables[table]
    axes.axvline(0, color="#555555", linewidth=1)
    for row, (label, colour, marker, size) in STYLES.items():
        gains = [means[row] - means["tf-idf"] for means in sets.values()]
        axes.plot(gains, list(sets), marker, color=colour, label=label, markersize=size, markeredgewidth=1.5)
    axes.set(title=question, xlabel=f"Points above TF-IDF cosine ({metric})")
    axes.invert_yaxis()
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
    axes.grid(axis="y", color="#e8e8e8")
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
figure.savefig(Path(__file__).with_name("quality.svg"), metadata={"Date": None, "Creator": None})
