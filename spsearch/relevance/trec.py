"""TREC's files: qrels in, and runs and qrels out. White space in an id is written as %20 and the like."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from spsearch.errors import InputError
from spsearch.model.documents import texts_of
from spsearch.readers import Reader, read_lines
from spsearch.relevance.judgements import Relevance


class Qrels(Relevance):
    """A hit is relevant when its grade is above 0. Qrels that also have grades of 0 are taken for marks."""

    question = "finding the documents that the qrels call relevant"

    def __init__(self, path: Path) -> None:
        self.path = path
        self._grades: dict[str, dict[str, int]] = defaultdict(dict)
        for number, line in enumerate(read_lines(path), 1):
            if found := judgement(line or ""):
                query, document, grade = found
                self._grades[query][document] = max(grade, 0)
            elif line is None or line.strip():
                raise InputError(f"{path}, line {number} is {line!r:.60}. Write: query 0 document grade.")
        self._queries = {query for query, grades in self._grades.items() if any(grades.values())}
        self.is_complete = all(all(grades.values()) for grades in self._grades.values())
        if not self._queries:
            raise InputError(f"{path} names no relevant document. Give qrels with grades above 0.")

    def __len__(self) -> int:
        return len(self._queries)

    def among(self, ids: Collection[str]) -> list[str]:
        return [id for id in ids if token(id) in self._queries]

    def with_nothing_relevant(self, ids: Iterable[str]) -> list[str]:
        return [id for id in ids if token(id) not in self._queries and self._grades.get(token(id))]

    def gain(self, example: str, hit: str) -> int:
        return self.judged(example).get(token(hit), 0)

    def is_judged(self, example: str, hit: str) -> bool:
        return super().is_judged(example, token(hit))

    def judged(self, example: str) -> Mapping[str, int]:
        return self._grades[token(example)]

    def leave_out(self, example: str) -> None:
        """Forget a judgement of the example itself, which no measure is allowed to return."""
        self._grades[token(example)].pop(token(example), None)


def judgement(line: str) -> tuple[str, str, int] | None:
    """Read one line of qrels: the query's and the document's tokens, and the grade."""
    fields = line.split()
    if len(fields) == 4 and re.fullmatch(r"-?\d{1,9}", fields[3]):
        return fields[0], fields[2], int(fields[3])
    return None


def topics_beside(qrels: Path) -> Path:
    """Where `browse` keeps the queries of these qrels that are pasted texts, and not documents."""
    return qrels.with_suffix(".topics.jsonl")


def read_topics(path: Path, notify: Callable[[str], None]) -> dict[str, str]:
    reader = Reader(path, notify=notify)
    texts = {topic[reader.id_field]: texts_of(topic, reader.text_fields) for topic in reader}
    if counted := [id for id, parts in texts.items() if any(isinstance(part, dict) for part in parts)]:
        raise InputError(f"{path} has ready-made counts for {counted[0]!r}. Give each topic as text.")
    return {id: "\n".join(map(str, parts)) for id, parts in texts.items()}


def export(
    folder: Path,
    examples: Sequence[str],
    runs: Mapping[str, Sequence[Sequence[str]]],
    relevance: Relevance | None,
) -> None:
    for measure, rankings in runs.items():
        # The score is the rank, negated, since trec_eval would put equal scores in an order of its own.
        lines = (
            f"{token(example)} Q0 {token(hit)} {rank} {-rank} {measure}"
            for example, hits in zip(examples, rankings, strict=True)
            for rank, hit in enumerate(hits, 1)
        )
        _write(folder / f"{measure}.run", lines)
    if relevance is not None:
        judgements = ((e, hit, grade) for e in examples for hit, grade in relevance.judged(e).items())
        _write(folder / "reported.qrels", (f"{token(e)} 0 {token(h)} {g}" for e, h, g in judgements))


def _write(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(line + "\n" for line in lines)


def token(id: str) -> str:
    return re.sub(r"\s", lambda found: quote(found[0]), id)
