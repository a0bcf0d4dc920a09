"""What to run, or to send, to rank by a measure that won."""

import json
import shlex

from spsearch.evaluation.comparison.builtin_queries import MoreLikeThis, WholeText
from spsearch.evaluation.comparison.experiment import Comparison
from spsearch.ranking.measures import MEASURES

_ID, _TEXT = "THE EXAMPLE'S ID", "THE EXAMPLE'S TEXT"


def how_to_adopt(comparison: Comparison, measure: str) -> str:
    index, system = comparison.index, comparison.systems[measure]
    if MEASURES.get(measure) and MEASURES[measure].needs_weights:
        command = shlex.join(["spsearch", "learn", index.target, *comparison.judged_by])
        return f"To learn from these examples, and rank by the result if it wins, run: {command}"
    if measure in MEASURES:
        command = shlex.join(["spsearch", "index", index.target, "--measure", measure])
        if measure == index.settings.measure:
            return (
                f"{measure} is this index's measure already, so there is nothing to change for this question."
            )
        return f"To make {measure} this index's measure, run: {command}"
    if isinstance(system, MoreLikeThis):
        like = {"_id": _ID} if comparison.examples[0].text is None else _TEXT
        return f"To adopt {measure}, send this query: {_json(system.like(like))}"
    if isinstance(system, WholeText):
        return f"To adopt {measure}, send this query: {_json({'bool': {'should': system.matches(_TEXT)}})}"
    fields = ", ".join(index.settings.spelled_fields)
    if measure == "bm25":
        return f"To adopt bm25, send a search server a match query of the whole example (fields: {fields})."
    return (
        "To adopt tf-idf, rank in your own program by the cosine of scikit-learn's "
        f"TfidfVectorizer(sublinear_tf=True) (fields: {fields})."
    )


def _json(query: object) -> str:
    return json.dumps(query, ensure_ascii=False)
