"""Helps to choose a cut-off for `duplicates`: what each similarity flags, and how many links it finds."""

import random
from collections.abc import Sequence

from spsearch.index.learning.folds import rank_each
from spsearch.index.learning.report import CutOff
from spsearch.index.query import Query
from spsearch.measure.similarity import similarity
from spsearch.model.engine import Engine, ServerEngine, Stage
from spsearch.ranking.measures import MEASURES
from spsearch.relevance.questions import Example, QuerySet

SIMILARITIES = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)
_HITS = 50  # For each document. A linked document that ranks lower counts as not found.
_SAMPLE, _SAMPLE_ON_A_SERVER = 3000, 500  # Documents used as examples. A server's searches are slower.


def cutoffs(engine: Engine, asked: QuerySet, examples: Sequence[str], stage: Stage) -> tuple[CutOff, ...]:
    """The links are those of the examples, and a link in both directions counts once."""
    ids, links = asked.ids, asked.links
    size = min(len(ids), _SAMPLE_ON_A_SERVER if isinstance(engine, ServerEngine) else _SAMPLE)
    sample, known = random.Random(0).sample(sorted(ids), size), set(ids)
    pairs = {
        frozenset((id, other)): 0.0
        for id in examples
        for other in links.get(id, ())
        if other in known and other != id
    }
    closest: dict[str, float] = {}
    queried = [Example(id) for id in dict.fromkeys([*sample, *(id for id in examples if id in known)])]
    query = Query(_HITS, MEASURES["related"], min_similarity=min(SIMILARITIES), fields=())
    with stage("Trying cut-offs", len(queried)) as progress:
        for example, search, top in rank_each(engine, query, queried, progress):
            for match in top.matches:
                value = similarity(match.closeness, search.examples, match.vector)
                closest[example.id] = max(closest.get(example.id, 0), value)
                if (pair := frozenset((example.id, match.id))) in pairs:
                    pairs[pair] = value
    return tuple(
        CutOff(
            similarity=least,
            flagged=round(sum(closest.get(id, 0) >= least for id in sample) * len(ids) / size),
            estimated=size < len(ids),
            links_found=sum(value >= least for value in pairs.values()),
            links=len(pairs),
        )
        for least in SIMILARITIES
    )
