"""One set of evidence.py: its documents and queries, and what each measure and rival finds for them."""

import secrets
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import TfidfTransformer

import spsearch
from benchmarks import corpora, embedding
from spsearch.evaluation.comparison import tuning
from spsearch.evaluation.comparison.builtin_queries import MoreLikeThis
from spsearch.evaluation.comparison.cluster_index import DirectIndex
from spsearch.evaluation.comparison.systems import IndexMatrix, InMemoryRival, Like
from spsearch.evaluation.matrix.rivals import lucene_bm25
from spsearch.index.learning import fields
from spsearch.index.learning.folds import CrossValidation
from spsearch.index.learning.learn import sample_examples
from spsearch.model.engine import no_progress
from spsearch.relevance import questions
from spsearch.relevance.metrics import DEPTH, PAGE
from spsearch.relevance.questions import RelevanceSource
from spsearch.relevance.scoring import deciding_metric, scored

# Each set's analyzer. The corpora of the Sp paper come as stems.
JUDGED = dict.fromkeys(["bugs-hadoop", "bugs-titanium", "cacm-cites", "irled-cases", "manpages"], "english")
JUDGED |= {"php-ru": "russian", "qatarliving": "english"}
TOPICS = dict.fromkeys(["wap", "fbis", "la1s", "ohscal", "r8", "webkb", "ng20"], "whitespace")
TOPICS |= {"bbc": "english"}
RECALL = "recall"

_QUERIES = 400
_TUNED_ON = 80  # Of the reported queries, since some sets have none to spare. That favours the rival.
_RECALLED = 200
_TITLE = 3


class Contest(ExitStack):
    """Nothing is read or indexed until a row needs it."""

    def __init__(self, name, data, server, embeddings):
        """`server` is called for a URL. `embeddings` is the folder that keeps them."""
        super().__init__()
        self._name, self._url, self._embeddings = name, server, embeddings
        self._judged, self._analyzer = name in JUDGED, (JUDGED | TOPICS)[name]
        self._data = data / "judged" if self._judged else data
        self._fields = ["title", "body"] if self._judged else ["text"]
        self._folders = {}

    def has(self, row):
        """The embedding reads English prose, and neither Russian nor stems."""
        return row != "embedding" or self._analyzer == "english"

    def by_query(self, row):
        if row == RECALL:
            return np.array([self._recall(example.id) for example in self._examples[:_RECALLED]])
        name, _, weight = row.partition("^")
        if name.startswith("learned"):
            hits = self._validation.held_out_hits(with_links=name == "learned")
            return self._scored(lambda example: hits.get(example.id, []), self._examples)
        return self._scored(self._system(name, bool(weight)).hits, self._examples)

    def _scored(self, hits, examples):
        relevance = self._questions.relevance
        return scored(deciding_metric(relevance), relevance, examples, map(hits, examples))

    def _system(self, name, weighted):
        if name in ("sp", "related"):
            return Like(self._folder(weighted), measure=name, fields=[])
        if name.startswith("mlt-"):
            return self._builtin(name, ["text"] if weighted else self._fields)
        if name == "embedding":
            self._embeddings.mkdir(parents=True, exist_ok=True)
            texts = ["\n".join(each[field] for field in self._fields) for each in self._documents]
            return _Cosine([each["id"] for each in self._documents], embedding.embed(texts, self._embeddings))
        vectors = IndexMatrix(self._folder(weighted), lambda _: None)
        if name == "bm25":
            return InMemoryRival(vectors, lucene_bm25)
        return _Cosine(vectors.rows, TfidfTransformer(sublinear_tf=True).fit_transform(vectors.corpus.counts))

    def _builtin(self, name, names):
        server = DirectIndex(self._on_server)

        def query(parameters):
            return _IdsOnly(server, {**parameters, "fields": names})

        def quality(parameters, queries=_TUNED_ON):
            return self._scored(query(parameters).hits, self._examples[:queries]).mean()

        if name == "mlt-tuned":
            tuned = tuning.tune(quality, server.most_terms, len(self._documents))
            # Tuning on so few can fit noise, and end below where it started.
            return query(max(tuned, tuning.LOOSENED, key=lambda parameters: quality(parameters, _QUERIES)))
        return query(tuning.LOOSENED if name == "mlt-loosened" else {})

    def _recall(self, id):
        """Of the folder's top 10, in percent. A hit that ties with its last one is as good."""
        exact, found = (
            index.like(id=id, k=PAGE, measure="related", fields=[])
            for index in (self._folder(self._judged), self._on_server)
        )
        ids = {hit.id for hit in exact}
        right = sum(hit.id in ids or abs(hit.score - exact[-1].score) < 1e-9 for hit in found) if ids else 0
        return 100 * right / len(ids) if ids else 100.0 * (not found)

    @cached_property
    def _documents(self):
        return corpora.load(self._name, self._data)

    @cached_property
    def _questions(self):
        source = (
            RelevanceSource(qrels=self._data / f"{self._name}.qrels")
            if self._judged
            else RelevanceSource(label_field="label")
        )
        return questions.read(self._folder(self._judged).engine, source, no_progress, print)

    @cached_property
    def _validation(self):
        """As `spsearch learn` cross-validates, with `--signal date` where the set has dates."""
        engine = self._folder(self._judged).engine
        named = fields.read(engine, ["date"] * ("date" in self._documents[0]), None, None, no_progress)
        chosen = replace(named.chosen, links=self._questions.links)
        return CrossValidation(engine, chosen, self._examples, self._questions.relevance, lambda _: None)

    @cached_property
    def _examples(self):
        return sample_examples(self._questions.examples)

    def _folder(self, weighted):
        if weighted not in self._folders:
            path = Path(self.enter_context(tempfile.TemporaryDirectory()), "index")
            names = [f"title^{_TITLE}", "body"] if weighted else self._fields
            index = self.enter_context(spsearch.create(path, analyzer=self._analyzer, text_fields=names))
            index.add(self._documents)
            self._folders[weighted] = index
        return self._folders[weighted]

    @cached_property
    def _on_server(self):
        """A judged set's `text` repeats the title. That serves more_like_this better than a boost does."""
        name = f"evidence-{secrets.token_hex(4)}"
        index = self.enter_context(spsearch.create(f"{self._url()}/{name}", analyzer=self._analyzer))
        stored, documents = index.engine.index, self._documents
        for made in (name, stored.companion.name):
            self.callback(stored.cluster.request, "DELETE", f"/{made}")
        if self._judged:
            like_text = dict.fromkeys(self._fields, stored.mapping.raw["properties"]["text"])
            stored.cluster.request("PUT", f"/{name}/_mapping", {"properties": like_text})
            documents = (each | {"text": [each["title"]] * _TITLE + [each["body"]]} for each in documents)
        index.add(documents)
        return index


class _IdsOnly(MoreLikeThis):
    def hits(self, example):
        return super().hits(example, with_documents=False)


class _Cosine:
    def __init__(self, ids, units):
        """`units` has a row of length 1 for each id, sparse or dense."""
        self._ids, self._units = list(ids), units
        self._rows = {id: row for row, id in enumerate(self._ids)}

    def hits(self, example):
        own = self._rows[example.id]
        query = self._units[[own]]
        cosines = self._units @ (query if isinstance(query, np.ndarray) else query.toarray())[0]
        ranked = np.argsort(-cosines, kind="stable")[: DEPTH + 1]
        return [self._ids[row] for row in ranked if row != own and cosines[row] > 0][:DEPTH]
