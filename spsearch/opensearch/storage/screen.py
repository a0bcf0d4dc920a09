"""Keeps our fields from showing a reader what the cluster hides from them.

The cluster's field rules go by name, so they miss what is in our object: the text's terms, the other
fields' tags, and the values that were set aside.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from spsearch.cluster.requests import READ_PATIENCE, Cluster
from spsearch.cluster.security import sees_everything
from spsearch.cluster.wire import Json
from spsearch.errors import StorageError
from spsearch.model.documents import Document, Record
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.model.where import Condition, any_value, predicate, tags_of
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, TAGS, Layout, document_of, own_of
from spsearch.opensearch.storage.terms import count_terms
from spsearch.opensearch.storage.view import View

_SAMPLE = 20  # Documents. It is unlikely that so many were all edited since the last sync.


class Screen(Cluster):
    """The cluster as a reader searches it. It sends further requests only when a hit looks altered."""

    def __init__(self, view: View) -> None:
        super().__init__(view.cluster.client, view.cluster.address)
        self._view, self.recounted = view, False
        """Whether a hit's text was other than its vector's, as under a mask."""
        # A cluster leaves a hidden field out of the mapping that it shows.
        hidden = [name for name in view.text_fields if name not in view.mapping.fields]
        if hidden and view.cluster.is_secured():
            raise StorageError(
                f"Your role hides {hidden[0]!r} of {view.index}, and scores would give its words away. "
                "Use a role that may read every text field."
            )

    def request(self, *arguments: Any, **options: Any) -> Json:
        return self._view.cluster.request(*arguments, **options)

    def probe(self, *arguments: Any, **options: Any) -> Json:
        return self._view.cluster.probe(*arguments, **options)

    def is_secured(self) -> bool:
        return self._view.cluster.is_secured()

    def search(
        self,
        index: str,
        body: Mapping[str, Any],
        params: Mapping[str, Any] | None = None,
        *,
        patience: float = READ_PATIENCE,
    ) -> Json:
        reply = self._view.cluster.search(index, body, params, patience=patience)
        hits = [hit for hit in reply.get("hits", {}).get("hits", ()) if "_source" in hit]
        if hits and index == self._view.index:
            self._withhold_aside(hits)
            if "_source" not in body:
                self._recount(hits)
        return reply

    def passes(self, document: Document, where: Sequence[Condition]) -> bool:
        """Whether a document that the tags let through did so by values that the reader may see."""
        if not where or self._view.settings.attached:
            return True
        return predicate(where, self._view.text_paths)(document) or self._sees_everything

    def hides(self, field: str) -> bool:
        """Whether a field reads otherwise than its tags say, in all of the oldest documents that have it."""
        if not self.is_secured():
            return False
        view, (low, high) = self._view, any_value(field).tag_range()
        body = {"query": {"range": {TAGS: {"gte": low, "lt": high}}}, "sort": ["_seq_no"], "size": _SAMPLE}
        for hit in (hits := view.cluster.search(view.index, body)["hits"]["hits"]):
            seen = {tag for tag in tags_of(document_of(hit), view.text_paths) if low <= tag < high}
            if not seen.isdisjoint(own_of(hit).get("tags") or ()):
                return False
        return bool(hits) and not self._sees_everything

    def is_masked(self) -> bool:
        """Whether some text field reads otherwise than it was counted, in all of its oldest documents."""
        view, layout = self._view, Layout(self._view)
        for name in view.text_fields if view.settings.keep_text and self.is_secured() else ():
            query = {"bool": {"filter": [HAS_VECTOR, {"exists": {"field": name}}]}}
            reply = view.cluster.search(view.index, {"query": query, "sort": ["_seq_no"], "size": _SAMPLE})
            if (hits := reply["hits"]["hits"]) and not any(map(layout.has_same_text, hits)):
                return True
        return False

    @cached_property
    def _sees_everything(self) -> bool:
        return sees_everything(self._view.cluster, self._view.index)

    def _withhold_aside(self, hits: Sequence[Json]) -> None:
        having = [own for own in map(own_of, hits) if "aside" in own]
        if having and not self._sees_everything:
            for own in having:
                del own["aside"]
            warnings.warn(
                f"Values that did not fit the mapping of {self._view.index} are left out, since the cluster "
                "cannot apply its field rules to them. A user who may write to the index gets them.",
                stacklevel=2,
            )

    def _recount(self, hits: Sequence[Json]) -> None:
        """Give each hit the vector of the text that the reader sees."""
        layout = Layout(self._view)
        others = [hit for hit in hits if not layout.has_same_text(hit)]
        if not others or not self._view.settings.keep_text or not self.is_secured():
            return
        documents = [document_of(hit) for hit in others]
        for hit, document, vector in zip(others, documents, count_terms(self._view, documents), strict=True):
            hit["_source"][OWN_FIELD] = layout.own_fields(Record(hit["_id"], document, vector))[0]
        self.recounted = True


def screened(view: View) -> tuple[View, Screen]:
    screen = Screen(view)
    return replace(view, cluster=screen), screen


def exposure(index: str, settings: Settings) -> str:
    """Return the warning for the administrator of a secured cluster whose index holds our object."""
    holds = "the words of the text fields" if settings.attached else "the words and values of every field"
    return (
        f"The object {OWN_FIELD} in each document of {index} holds {holds}, even where a role hides or "
        f"masks those. Hide it too from such a role: ~{OWN_FIELD}* on OpenSearch, "
        f"or except {OWN_FIELD}.* on Elasticsearch."
    )
