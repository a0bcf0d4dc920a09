"""Builds the script: the constant sources in painless/, and a query's weight tables as its params."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal

from spsearch.cluster.wire import Json
from spsearch.model.documents import TermVector
from spsearch.opensearch.query.cache import Term
from spsearch.opensearch.storage.resources import painless

_CACHED_COUNTS = 32  # A term keeps the tables of counts up to this, so that the cache stays bounded.
_LONGEST_BLOOM = 2**16  # A longer one would not stay in the processor's cache.


def params(n: int, examples: Sequence[TermVector], terms: Mapping[str, Term]) -> Json:
    """Return the params that painless/sp.painless describes. They are numbers, and never a user's text."""
    owners: dict[tuple[int, str, int], list[int]] = defaultdict(list)
    for position, example in enumerate(examples):
        for name, count in example.items():
            owners[terms[name].key, name, count].append(position)
    rows = sorted(owners)
    made = {
        "n": max(n, 1),
        "sizes": [len(example) for example in examples],
        "tables": [_table(max(n, 1), terms[name], count) for _, name, count in rows],
        **lookup([key for key, _, _ in rows]),
    }
    return made | {"owners": [owners[row] for row in rows]} if len(examples) > 1 else made


def lookup(keys: Sequence[int]) -> Json:
    """Return what painless/lookup.painless needs to find these ascending hashes."""
    shift = 64 - max(1, len(keys).bit_length())
    return {
        "keys": [key - (key >> 63 << 64) for key in keys],  # Java's longs are signed.
        "buckets": [bisect_left(keys, start) for start in range(0, 2**64 + 1, 1 << shift)],
        "shift": shift,
        "bloom": _bloom(keys),
    }


def sp(main: Literal["score", "sort"], params: Json) -> Json:
    """Return the script that computes Sp, as a score or as a sort value."""
    return {"source": painless("vector", "lookup", "sp", main), "params": params}


def _bloom(keys: Sequence[int]) -> str:
    bits = bytearray(b"0" * min(16 << len(keys).bit_length(), _LONGEST_BLOOM))  # Under 1/16 are set.
    for key in keys:
        bits[key % len(bits)] = ord("1")
    return bits.decode()


def _table(n: int, term: Term, count: int) -> list[int]:
    """Return `Histogram.between` as a step function of the document's count, for every possible count."""
    if table := term.tables.get(count):
        return table
    table = [1, n]  # A term with no histogram weighs ln(n / n), and still counts as shared.
    if histogram := term.histogram:
        # A count below the example's leaves the range when it is passed. One above joins it when reached.
        steps = [1, *(seen + 1 if seen < count else seen for seen in histogram.counts if seen != count)]
        table = [x for step in steps for x in (step, min(max(histogram.between(count, step), 1), n))]
    if count <= _CACHED_COUNTS:
        term.tables[count] = table
    return table
