"""The tables of docs/evidence.md: every measure and rival on the judged sets and the topic corpora.

python -m benchmarks.evidence [SET...] [--data FOLDER] [--url URL] [--cache FOLDER] [--without ROW] [--json]

Each row's figures are kept in the cache, so a run resumes. Delete a set's folder there to measure it anew.
"""

import argparse
import json
import sys
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from benchmarks.contest import JUDGED, RECALL, TOPICS, Contest
from benchmarks.corpora import DATA
from spsearch.evaluation.report.findings import ARROWS
from spsearch.node import Node
from spsearch.relevance.significance import leads

_BUILTIN = ["mlt-default", "mlt-loosened"]
# A title, the sets, and the rows, of which the first is the baseline. A row that ends in ^3 has title^3.
TABLES = [
    (
        "Links, nDCG@10, title^3",
        JUDGED,
        [
            f"{row}^3"
            for row in ("related", "learned", "learned-no-links", "sp", *_BUILTIN, "mlt-tuned", "tf-idf")
        ],
    ),
    ("Links, nDCG@10, no weights", JUDGED, ["related", "sp", *_BUILTIN, "tf-idf", "embedding"]),
    (
        "Topics, MAP@25",
        TOPICS,
        ["sp", "learned", "related", *_BUILTIN, "mlt-tuned", "bm25", "tf-idf", "embedding"],
    ),
]


def measure(name, rows, options, server):
    """Return each row's figure for each query. A row that does not apply to this set is left out."""
    folder, found = options.cache / name, {}
    folder.mkdir(parents=True, exist_ok=True)
    with Contest(name, options.data, server, options.cache / "embeddings") as contest:
        for row in filter(contest.has, rows):
            if not (file := folder / f"{row}.json").exists():
                print(f"{name}: {row}", file=sys.stderr)
                (partial := folder / "partial").write_text(json.dumps(contest.by_query(row).tolist()))
                partial.replace(file)
            found[row] = np.array(json.loads(file.read_text()))
    return found


def pooled(columns, rows):
    """Join the sets' queries, scaled so that their mean is the mean of the sets' means."""
    mean_size = np.mean([len(column[rows[0]]) for column in columns])
    return {
        row: np.concatenate([column[row] * mean_size / len(column[row]) for column in columns])
        for row in rows
        if all(row in column for column in columns)
    }


def results(title, columns, rows):
    columns = {name: {row: found[row] for row in rows if row in found} for name, found in columns.items()}
    for name, column in (columns | {"mean": pooled(list(columns.values()), rows)}).items():
        against = leads(column, rows[0])
        for row, values in column.items():
            tested = {"sign": against[row].sign, "p": against[row].p} if row in against else {"sign": 0}
            yield {"table": title, "set": name, "row": row, "mean": float(values.mean()), **tested}


def show(title, found):
    cells = {
        (each["row"], each["set"]): f"{each['mean']:.1f}{ARROWS[each['sign']].strip()}" for each in found
    }
    rows, names = (list(dict.fromkeys(each)) for each in zip(*cells, strict=True))
    print(f"\n{title}" + f". ▲ is better than {rows[0]}, and ▼ worse (p < 0.05)." * (len(rows) > 1))
    print("\n| |", " | ".join(names), "|\n|---|" + "--:|" * len(names))
    for row in rows:
        print(f"| {row} |", " | ".join(cells.get((row, name), "") for name in names), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sets", nargs="*", help="Default: all.")
    parser.add_argument(
        "--data", type=Path, default=DATA, help="The corpora, with the judged sets in judged/."
    )
    parser.add_argument("--url", help="A server to make indices on. Default: a temporary node.")
    parser.add_argument("--cache", type=Path, default=user_cache_path("spsearch") / "evidence")
    parser.add_argument("--without", action="append", default=[], metavar="ROW", help="Leave out a row.")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.sets) - {*JUDGED, *TOPICS}:
        parser.error(f"There is no set {min(unknown)!r}. Choose from {', '.join([*JUDGED, *TOPICS])}.")
    tables = [
        *TABLES,
        ("The server's recall@10 of related, against the folder", [*JUDGED, *TOPICS], [RECALL]),
    ]

    with ExitStack() as cleanup:
        server, measured = cache(lambda: options.url or cleanup.enter_context(Node()).url), {}
        for name in options.sets or [*JUDGED, *TOPICS]:
            wanted = [
                row
                for _, names, rows in tables
                if name in names
                for row in rows
                if row not in options.without
            ]
            measured[name] = measure(name, wanted, options, server)
    found = {
        title: list(results(title, columns, rows))
        for title, names, rows in tables
        if rows[0] not in options.without
        and (columns := {name: measured[name] for name in names if name in measured})
    }
    if options.json:
        print(json.dumps([row for rows in found.values() for row in rows]))
    else:
        for title, rows in found.items():
            show(title, rows)


if __name__ == "__main__":
    main()
