"""How far `spsearch evaluate --json` is from the paper's figures.

python -m benchmarks.paper results.json ../shared/paper-results.csv
"""

import csv
import json
import sys
from pathlib import Path

KEY = ("corpus", "counts", "metric", "measure")


def gaps(results, paper):
    """Our mean less the paper's, for every figure that both have."""
    printed = {tuple(row[k] for k in KEY): float(row["mean"]) for row in csv.DictReader(paper.open())}
    ours = {tuple(row[k] for k in KEY): row["mean"] for row in results}
    return {key: mean - printed[key] for key, mean in ours.items() if key in printed}


if __name__ == "__main__":
    found = gaps(json.loads(Path(sys.argv[1]).read_text())["results"], Path(sys.argv[2]))
    for corpus, metric in dict.fromkeys((key[0], key[2]) for key in found):
        own = {key: gap for key, gap in found.items() if (key[0], key[2]) == (corpus, metric)}
        worst = max(own, key=lambda key: abs(own[key]))
        sp = own.get((corpus, "tf", metric, "sp"), float("nan"))
        print(f"{corpus:8}{metric:8}Sp {sp:+.2f}   largest {own[worst]:+.2f} ({worst[3]}, {worst[1]})")
