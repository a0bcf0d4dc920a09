"""The kernels' top-k collector: a binary heap with the worst hit at its root."""

from spsearch.embedded.kernels.compiling import inlined
from spsearch.model.arrays import Array


@inlined
def offer(documents: Array, scores: Array, id_ranks: Array, d: int, score: float) -> None:
    """Replace the worst hit in the heap with document `d`, unless `d` is worse."""
    place = 0
    if _worse(score, id_ranks[d], scores[place], id_ranks[documents[place]]):
        return
    while 2 * place + 1 < len(scores):
        child = 2 * place + 1
        last = min(child + 1, len(scores) - 1)
        if _worse(scores[last], id_ranks[documents[last]], scores[child], id_ranks[documents[child]]):
            child = last
        if _worse(score, id_ranks[d], scores[child], id_ranks[documents[child]]):
            break
        documents[place], scores[place], place = documents[child], scores[child], child
    documents[place], scores[place] = d, score


@inlined
def _worse(score: float, id_rank: int, other_score: float, other_id_rank: int) -> bool:
    return score < other_score or (score == other_score and id_rank > other_id_rank)
