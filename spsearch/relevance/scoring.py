"""Scores rankings against what is relevant, example by example."""

from collections.abc import Iterable, Sequence

from spsearch.relevance import metrics
from spsearch.relevance.judgements import Labels, Relevance, ideal_gains
from spsearch.relevance.questions import Example

QUALITY = {"map@25": "MAP@25", "p@10": "P@10", "ndcg@10": "nDCG@10"}


def gains(relevance: Relevance, examples: Sequence[Example], hits: Iterable[Sequence[str]]) -> metrics.Floats:
    pairs = zip(examples, hits, strict=True)
    return metrics.padded([[relevance.gain(example.id, hit) for hit in found] for example, found in pairs])


def scored(
    metric: str, relevance: Relevance, examples: Sequence[Example], hits: Iterable[Sequence[str]]
) -> metrics.Floats:
    """Return each example's figure, for one of the `QUALITY` metrics."""
    found = gains(relevance, examples, hits)
    if metric == "ndcg@10":
        return metrics.ndcg(found, metrics.padded([ideal_gains(relevance, each.id) for each in examples]))
    if metric == "p@10":
        return metrics.precisions(found)[:, metrics.PAGE - 1]
    return metrics.mean_precision(found)


def deciding_metric(relevance: Relevance) -> str:
    """A label makes hundreds of hits right. Links and qrels name a few, and precision would hide them."""
    return "map@25" if isinstance(relevance, Labels) else "ndcg@10"
