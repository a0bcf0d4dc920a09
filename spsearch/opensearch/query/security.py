"""Applies a secured cluster's field rules to our object, which the cluster cannot do itself.

The rules hide or mask a field by its name. So they miss the copies in our object: the text's terms, the
other fields' tags, and the values that were set aside. The checks here send further requests only when
a hit looks altered.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property

from spsearch.cluster.security import sees_everything
from spsearch.cluster.wire import Json
from spsearch.errors import StorageError
from spsearch.model.documents import Document
from spsearch.model.settings import OWN_FIELD
from spsearch.model.where import Condition, any_value, predicate, tags_of
from spsearch.opensearch.storage import own_fields
from spsearch.opensearch.storage.index import ServerIndex
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, document_of, has_same_text, own_object

_SAMPLE = 20  # Documents. It is unlikely that so many were all edited since the last sync.


class FieldSecurity:
    def __init__(self, index: ServerIndex) -> None:
        self._index, self._cluster = index, index.cluster
        self.saw_altered_text = False
        """Whether some hit's text differed from the text of its stored vector, as it does under a mask."""
        # A cluster leaves a hidden field out of the mapping that it shows.
        hidden = [name for name in index.text_fields if name not in index.mapping.fields]
        if hidden and self._cluster.is_secured():
            raise StorageError(
                f"Your role hides {hidden[0]!r} of {index.name}, and scores would give its words away. "
                "Use a role that may read every text field."
            )

    def redact(self, hits: Sequence[Json], *, whole: bool) -> None:
        """Remove from the hits what the reader may not see. `whole` says that they have all of `_source`."""
        self._withhold_aside(hits)
        if whole and self._index.settings.keep_text:
            self._replace_vectors([hit for hit in hits if "_source" in hit])

    def needs_documents(self, where: Sequence[Condition]) -> bool:
        """Whether hits must be fetched whole to be checked, even if the reader wants no field."""
        return self.saw_altered_text or (self._cluster.is_secured() and (bool(where) or self._is_masked))

    def passes(self, document: Document, where: Sequence[Condition]) -> bool:
        """Whether a document that passed a filter on tags did so by values that the reader may see."""
        if not where or self._index.settings.attached:
            return True
        return predicate(where, self._index.text_paths)(document) or self._sees_everything

    def hides(self, field: str) -> bool:
        """Whether a field's values disagree with its tags, in all of the oldest documents that have it."""
        if not self._cluster.is_secured():
            return False
        low, high = any_value(field).tag_range()
        hits = self._oldest(own_fields.tags_in(any_value(field)))
        for hit in hits:
            seen = {tag for tag in tags_of(document_of(hit), self._index.text_paths) if low <= tag < high}
            if not seen.isdisjoint(own_object(hit).get("tags") or ()):
                return False
        return bool(hits) and not self._sees_everything

    def masks_text(self) -> bool:
        """Whether the text disagrees with the vector, in all of the oldest documents with some text field."""
        if not self._index.settings.keep_text or not self._cluster.is_secured():
            return False
        for name in self._index.text_fields:
            hits = self._oldest({"bool": {"filter": [HAS_VECTOR, {"exists": {"field": name}}]}})
            if hits and not any(has_same_text(self._index, hit) for hit in hits):
                return True
        return False

    @cached_property
    def _is_masked(self) -> bool:
        return self.masks_text()

    @cached_property
    def _sees_everything(self) -> bool:
        return sees_everything(self._cluster, self._index.name)

    def _oldest(self, query: Json) -> list[Json]:
        return list(self._index.search({"query": query, "sort": ["_seq_no"], "size": _SAMPLE})["hits"])

    def _withhold_aside(self, hits: Sequence[Json]) -> None:
        having = [own for own in map(own_object, hits) if "aside" in own]
        if having and not self._sees_everything:
            for own in having:
                del own["aside"]
            warnings.warn(
                f"Values that did not fit the mapping of {self._index.name} are left out, since the "
                "cluster cannot apply its field rules to them. A user who may write to the index gets them.",
                stacklevel=2,
            )

    def _replace_vectors(self, hits: Sequence[Json]) -> None:
        """Give each hit the vector of the text that the reader sees."""
        altered = [hit for hit in hits if not has_same_text(self._index, hit)]
        if altered and self._cluster.is_secured():
            for hit, own in zip(altered, own_fields.build_from_hits(self._index, altered), strict=True):
                hit["_source"][OWN_FIELD] = own_object(hit) | own  # The values that were set aside stay.
            self.saw_altered_text = True
