"""A naive twin of each signal, for one example and one candidate at a time. `verify` checks the arrays by it.

It shares with them only the reading of a title, a link or a date from a document.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean

from spsearch.measure.learned import fields
from spsearch.measure.learned.titles import title_of, title_terms
from spsearch.measure.reference import Reference, cosine
from spsearch.model.documents import Record, TermVector
from spsearch.model.learned import Learned
from spsearch.model.links import labels_of, linked_ids

Values = dict[str, float | None]
"""By the signal's name. None stands for a missing value."""


class NaiveSignals:
    def __init__(self, reference: Reference, landmarks: Sequence[TermVector], learned: Learned) -> None:
        self._reference, self._learned, self._landmarks = reference, learned, len(landmarks)
        self._df = {term: counts.total() for term, counts in reference.histograms.items()}
        occurrences = sum(
            count * n for counts in reference.histograms.values() for count, n in counts.items()
        )
        self._mean_length = occurrences / max(reference.size, 1)
        self._postings: dict[str, list[tuple[int, float]]] = defaultdict(list)
        units, centre = [reference.unit(vector) for vector in landmarks], defaultdict[str, float](float)
        for number, unit in enumerate(units):
            for term, weight in unit.items():
                self._postings[term].append((number, weight))
                centre[term] += weight
        self._usual = [(cosine(centre, unit) - cosine(unit, unit)) / len(units) for unit in units]

    def values(self, q: Record, candidates: Sequence[Record], related: Sequence[float]) -> list[Values]:
        """`related` has the candidates' scores by that measure."""
        x, best = q.vector, max(related) or 1
        found: list[Values] = [{} for _ in candidates]
        for name, raw in {
            "sp": [self._reference.sp(x, y.vector) for y in candidates],
            "bm25": [self._bm25(x, y.vector) for y in candidates],
            "bm25 back": [self._bm25(y.vector, x) / self._bm25(y.vector, y.vector) for y in candidates],
            "rare cosine": [cosine(self._rare(x), self._rare(y.vector)) for y in candidates],
        }.items():
            for own, value in zip(found, raw, strict=True):
                own[name] = math.log(value / (max(raw) or 1) + 0.05)

        votes = {y.id: (score / best) ** 4 for y, score in zip(candidates, related, strict=True)}
        near = {y.id: self._landmark_cosines(y.vector) for y in candidates}
        profiles, own_profile = (
            {id: self._profile(row) for id, row in near.items()},
            self._profile(self._landmark_cosines(x)),
        )
        centre = _unit({n: sum(votes[id] * row[n] for id, row in profiles.items()) for n in own_profile})
        links = {y.id: self._links(y, {q.id, *votes}) - {q.id, y.id} for y in candidates}
        trigrams = self._trigrams([q, *candidates])
        for rank, (y, own) in enumerate(zip(candidates, found, strict=True)):
            voters = [z for z in links if y.id in links[z]]
            own |= {
                "related": math.log(related[rank] / best + 0.001),
                "rank": math.log(1 + rank),
                "crowding": math.log(fmean(sorted(near[y.id])[-5:]) + 0.001),
                "size": math.log(len(y.vector)),
                "size gap": abs(math.log(len(y.vector) / len(x))),
                "profile": cosine(profiles[y.id], own_profile),
                "neighbourhood": cosine(profiles[y.id], centre),
                "title words": self._covered(q, y),
                "title words back": self._covered(y, q),
                "title letters": cosine(trigrams[q.id], trigrams[y.id])
                if trigrams[q.id] and trigrams[y.id]
                else None,
                "votes": math.log(1 + 4 * sum(votes[z] for z in voters)),
                "shared votes": math.log(1 + 4 * sum(votes[z] / len(links[z]) for z in voters)),
                "votes back": math.log(1 + 4 * sum(votes.get(z, 0) for z in links[y.id])),
                **self._of_fields(q, y),
            }
        return found

    def scores(self, values: Sequence[Values]) -> list[float]:
        totals = [1.0] * len(values)
        for name, weight in self._learned.weights.items():
            if known := [value for each in values if (value := each[name]) is not None]:
                weighted = [weight * (fmean(known) if (v := each[name]) is None else v) for each in values]
                totals = [total + own - min(weighted) for total, own in zip(totals, weighted, strict=True)]
        return totals

    def _idf(self, term: str) -> float:
        return math.log(self._reference.size / self._df.get(term, 1))

    def _bm25(self, query: TermVector, y: TermVector) -> float:
        n, norm = self._reference.size, 1.2 * (0.25 + 0.75 * sum(y.values()) / self._mean_length)
        return sum(
            query[t] * math.log(1 + (n - self._df[t] + 0.5) / (self._df[t] + 0.5)) * y[t] / (y[t] + norm)
            for t in query.keys() & y.keys()
        )

    def _rare(self, x: TermVector) -> dict[str, float]:
        return _unit({term: math.log(1 + count) * self._idf(term) ** 2 for term, count in x.items()})

    def _landmark_cosines(self, x: TermVector) -> list[float]:
        row = [0.0] * self._landmarks
        for term, weight in self._reference.unit(x).items():
            for number, other in self._postings.get(term, ()):
                row[number] += weight * other
        return [0.0 if value > 0.999 else value for value in row]

    def _profile(self, row: Sequence[float]) -> dict[str, float]:
        excess = [value - usual for value, usual in zip(row, self._usual, strict=True)]
        mean = fmean(excess)
        return _unit({str(number): value - mean for number, value in enumerate(excess)})

    def _title(self, record: Record) -> str:
        return title_of(record.document, self._learned.title_field) if self._learned.title_field else ""

    def _covered(self, titled: Record, other: Record) -> float | None:
        weights = {term: self._idf(term) ** 2 for term in title_terms(self._title(titled), titled.vector)}
        whole = sum(weights.values())
        return (
            sum(weight for term, weight in weights.items() if term in other.vector) / whole if whole else None
        )

    def _trigrams(self, records: Sequence[Record]) -> dict[str, dict[str, float]]:
        titles = {record.id: self._title(record) for record in records}
        runs = {id: Counter(title[n : n + 3] for n in range(len(title) - 2)) for id, title in titles.items()}
        df = Counter(run for own in runs.values() for run in own)
        return {
            id: _unit({run: math.log(1 + n) * math.log(1 + len(runs) / df[run]) for run, n in own.items()})
            for id, own in runs.items()
        }

    def _links(self, record: Record, ids: set[str]) -> set[str]:
        field = self._learned.links_field
        return (
            linked_ids(record.document, field, ids) if field else set(self._learned.links.get(record.id, ()))
        )

    def _of_fields(self, q: Record, y: Record) -> Values:
        found: Values = {}
        for field, kind in self._learned.fields.items():
            if kind == "category":
                a, b = labels_of(q.document, field), labels_of(y.document, field)
                found[f"same {field}"] = float(bool(a & b)) if a and b else None
            else:
                gap = abs(
                    fields.number_of(q.document, field, kind) - fields.number_of(y.document, field, kind)
                )
                found[f"{field} distance"] = math.log(1 + gap) if math.isfinite(gap) else None
        if name := self._learned.vector_field:
            u, v = (fields.embedding_of(each.document, name) for each in (q, y))
            found[f"{name} cosine"] = None
            if u is not None and v is not None and len(u) == len(v):
                product = sum(a * b for a, b in zip(u, v, strict=True))
                found[f"{name} cosine"] = product / math.hypot(*u) / math.hypot(*v)
        return found


def _unit(weights: Mapping[str, float]) -> dict[str, float]:
    length = max(math.hypot(*weights.values()), 1e-9)
    return {key: weight / length for key, weight in weights.items()}
