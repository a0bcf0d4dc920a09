"""What one seed of the test of non-interference stands for: an index, a role, writes and searches."""

import random

from spsearch.model.learned import Learned
from tests.bridge.ranking.mirrored.support import filtered, like

TEXT_FIELDS = ["body", "notes", "title"]
LEARNED = Learned(
    {"related": 1, "votes": 5, "shared votes": 2, "created distance": -1, "same kind": 1, "title words": 1},
    title_field="title",
    links_field="see",
    fields={"created": "date", "kind": "category"},
)
SECRETS = [f"secret{number}" for number in range(4)]  # Only values that the caller may not read have these.
_WORDS = [f"w{number}" for number in range(25)]
_GROUPS = ["closed", "open", "shared"]
# Each hides the group `closed`, and only the first hides `shared` too.
_DOCUMENT_RULES = [
    {"term": {"group": "open"}},
    {"terms": {"group": ["open", "shared"]}},
    {"bool": {"must_not": {"term": {"group": "closed"}}}},
]
_LOOSE = {"min_term_freq": 1, "min_doc_freq": 1, "minimum_should_match": "1"}
_ALL = 100  # More than an index has documents.


class Scenario:
    def __init__(self, seed):
        self.seed, self._rng = seed, random.Random(seed)
        rng = self._rng
        self.shards = rng.choice([1, 1, 2, 3])
        self.rules = {"documents": rng.choice([None, *_DOCUMENT_RULES]), "hidden": [], "masked": []}
        self.is_learned = seed % 2 == 1
        """Whether its mirror is a user's folder, with the weights of `LEARNED`."""
        others = ["pay", *LEARNED.signal_fields] if self.is_learned else ["pay", "pay", "see", "title"]
        self._barred = rng.choice([[], [], [], ["pay"], ["notes"], ["notes"], rng.sample(others, 1)])
        self._barred += ["pay"] * (rng.random() < 0.2 and "pay" not in self._barred)
        for name in self._barred:
            kind = rng.choice(["hidden", "masked"])
            self.rules[kind].append(name + rng.choice(["", "", "::/./::*"]) * (kind == "masked"))
        text = {"type": "text", "analyzer": "whitespace"}
        self.fields = {
            **dict.fromkeys(TEXT_FIELDS, text),
            "notes": text | rng.choice([{}, {"term_vector": "yes"}, {"norms": False}]),
            **{name: {"type": "keyword"} for name in ("group", "pay", "see", "kind")},
            "created": {"type": "date"},
            "rank": {"type": "integer"},
        }
        self.keeps_statistics = rng.random() < 0.75
        """Whether hidden documents only swap their texts. If they get new ones, scores may change."""
        self.groups = {
            f"doc.{n}.": _GROUPS[n] if n < 3 else rng.choice(_GROUPS) for n in range(rng.randint(8, 30))
        }
        self.documents = {}
        self.searches = [self._search() for _ in range(3)]
        self.for_secrets = {"query": self._clause(" ".join(SECRETS)), "_source": False}

    def __str__(self):
        return f"seed {self.seed}, with {self.shards} shards and the rules {self.rules}"

    def is_ranked(self, measure):
        """Whether a mirror must rank this caller, once every field has a value."""
        used = [*TEXT_FIELDS, *LEARNED.signal_fields * (measure == "learned")]
        return set(self._barred).isdisjoint(used)

    @property
    def hidden_ids(self):
        rule = self.rules["documents"]
        groups = [] if rule is None else ["closed", "shared"] if rule is _DOCUMENT_RULES[0] else ["closed"]
        return [id for id, group in self.groups.items() if group in groups]

    def first_writes(self):
        """Usually no document has notes yet, or only one that a document rule hides."""
        having = self._rng.choice([[], [], ["doc.0."], list(self.groups)])
        return self._apply({id: self._document(id, id in having) for id in list(self.groups)[:-2]})

    def later_writes(self):
        """`notes` gains values, and documents come and go."""
        ids = list(self.groups)
        written = {"doc.0.", *self._rng.sample(ids, 3), *ids[-2:], *self._rng.choice([[], ["doc.1."]])}
        only_hidden = self._rng.random() < 0.3
        writes = {id: self._document(id, id == "doc.0." or not only_hidden) for id in ids if id in written}
        return self._apply({self._rng.choice(ids[3:]): None} | writes)

    def unreadable_writes(self):
        """Change only what the caller may not read."""
        rng, hidden = self._rng, [id for id in self.hidden_ids if id in self.documents]
        writes = {
            id: document | {name: self._value(id, name) for name in self._barred if name in document}
            for id, document in self.documents.items()
            if self._barred
        }
        for id, donor in zip(hidden, rng.sample(hidden, len(hidden)), strict=True):
            if self.keeps_statistics:
                texts = {name: text for name, text in self.documents[donor].items() if name in TEXT_FIELDS}
                writes[id] = self._document(id, has_notes=False) | texts
            else:
                writes[id] = (
                    self._document(id, has_notes=True) if id == "doc.0." or rng.random() < 0.7 else None
                )
        return self._apply(writes)

    def _apply(self, writes):
        """Return the lines of a bulk request. None stands for a deletion."""
        self.documents = {id: each for id, each in (self.documents | writes).items() if each}
        return [
            line
            for id, document in writes.items()
            for line in ([{"index": {"_id": id}}, document] if document else [{"delete": {"_id": id}}])
        ]

    def _document(self, id, has_notes):
        names = [name for name in self.fields if has_notes or name != "notes"]
        return {name: self._value(id, name) for name in names}

    def _value(self, id, name):
        rng = self._rng
        if name == "group":
            return self.groups[id]
        if name == "rank":
            return rng.randrange(10**9)
        if name == "created":
            return f"2020-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
        if name == "kind":
            return rng.choice("ab")
        if name == "see":
            return rng.sample(list(self.groups), 2)
        is_unreadable = name in self._barred or id in self.hidden_ids
        words = rng.choices(_WORDS, k=rng.randint(3, 12) if name == "body" else 2)
        return " ".join(words + rng.sample(SECRETS, 2) * is_unreadable)

    def _clause(self, example):
        return like(example, TEXT_FIELDS, **_LOOSE)

    def _example(self):
        rng = self._rng
        text = " ".join(rng.sample(_WORDS, 3) + rng.sample(SECRETS, 1))
        return rng.choice(
            [text, {"doc": {"notes": text}}, {"_id": "doc.1."}, {"_id": rng.choice(list(self.groups))}]
        )

    def _search(self):
        """Return a body and a measure. Where scores may change, it asks for all the hits."""
        rng, clause = self._rng, self._clause(self._example())
        narrowed = filtered(clause, {"range": {"rank": {"gte": rng.randrange(10**9)}}})
        shapes = [{"query": clause, "size": _ALL}, {"query": narrowed, "size": _ALL}]
        if self.keeps_statistics:
            shapes += [
                {"query": clause, "size": 3, "from": rng.choice([0, 2])},
                {"query": narrowed, "size": 2},
                {"query": clause, "size": 0, "track_total_hits": True},
                {"query": clause, "sort": ["rank"]},
                {"query": clause, "explain": True},
                {"query": clause, "size": _ALL, "aggs": {"groups": {"terms": {"field": "group"}}}},
                {"query": {"bool": {"should": [clause, self._clause(self._example())]}}, "size": 4},
            ]
        measures = ["learned", "learned", "sp"] if self.is_learned else ["sp", "sp", "related", "hybrid"]
        # A mask's hashes are the cluster's own to show, and do change with the value.
        return rng.choice(shapes) | {"_source": ["body"]}, rng.choice(measures)
