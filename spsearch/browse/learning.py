"""Learning from the marks, and what the page says about it."""

import threading
from typing import Any

from spsearch.browse.marks import Marks
from spsearch.index.index import Index
from spsearch.index.learning.learn import FEWEST_EXAMPLES
from spsearch.index.learning.report import LearningReport
from spsearch.model.learned import Learned

HELPS_FROM = 20
"""With this many examples, the mean gain in benchmarks/marking.py passes one point of nDCG@10."""


class Learning:
    def __init__(self, index: Index, marks: Marks, title_field: str | None) -> None:
        self._index, self._marks, self._title_field = index, marks, title_field
        self._report: LearningReport | None = None
        self._lock = threading.Lock()

    def learn(self) -> None:
        """Learn and store new weights. The fields that earlier weights read remain signals."""
        with self._lock:
            earlier = self._index.settings.learned or Learned()
            self._report = self._index.learn(
                qrels=self._marks.path,
                signals=list(earlier.fields),
                vector_field=earlier.vector_field,
                title_field=earlier.title_field or self._title_field,
            )

    def status(self) -> dict[str, Any]:
        useful = {query for query, grades in self._marks.grades().items() if max(grades.values()) > 0}
        return {
            "examples": len(useful),
            "fewest": FEWEST_EXAMPLES,
            "helpsFrom": HELPS_FROM,
            "hasWeights": self._index.settings.learned is not None,
            "report": self._report and self._report.to_json(),
        }
