"""Takes our own field out of any reply.

The server's `_source_excludes` would not do: it rewrites a document's numbers and the order of its keys,
and is refused where there is no `_source`. So the field is cut out of the bytes, and the rest stays as the
server wrote it. Only a reply that has a part of the field, or values set aside in it, is parsed.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from spsearch.bridge.replies.paths import EVERYTHING, SourceFilter, select
from spsearch.cluster.requests import Cluster
from spsearch.cluster.security import sees_everything
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch import aside_of

KEY = b'"%b' % OWN_FIELD.encode()
"""How the name of our field, or of any part of it, starts in JSON."""

_PARTS = frozenset({"vector", "size", "id", "digest", "stamp", "tags", "aside", "origin", "home"})
_KEYED_BY_FIELD = ("fields", "highlight", "term_vectors")  # In these parts of a hit, keys are field names.
_INNER = ("inner_hits", "aggregations")  # The search's own `_source` filter does not reach below these.

_PART = b"|".join(part.encode() for part in sorted(_PARTS))
_STRING = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
_VALUE = rb"(?:%b|\d++|\[(?:%b|[\s,])*+\])" % (_STRING, _STRING)
# Our field, or a part of it, as a key.
_NAME = re.compile(rb'"%b(?:\.(?:%b)[\w.]*)?"\s*:' % (OWN_FIELD.encode(), _PART))
# Our object, unless it has set-aside values, and then any comma that follows it.
_OBJECT = re.compile(rb'\s*\{(?:\s*"(?!aside)(?:%b)"\s*:\s*%b\s*,?)++\}(\s*,\s*)?' % (_PART, _VALUE))
_TO_LAST_BOUNDARY = re.compile(rb".*\}(?=,\s*\{|\s*\})", re.DOTALL)
_MARGIN = 1024  # Bytes. More than the start of our name, and the comma and indentation before it.
_WITHHELD = (
    "Values that did not fit the mapping were left out, since the cluster cannot apply its field rules "
    "to them. A user who may write to the index gets them."
)


def rechunk(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Split JSON into other pieces, so that `cut_out` can take each piece alone.

    A piece ends between two objects of an array, between two closing braces, or far from our field. If that
    is inside a string of our own object, `cut_out` leaves the object, and says that it did.
    """
    buffer = bytearray()
    for chunk in chunks:
        buffer += chunk
        if KEY not in buffer:
            end = max(len(buffer) - _MARGIN, 0)
        else:
            found = _TO_LAST_BOUNDARY.match(buffer, max(len(buffer) - len(chunk) - _MARGIN, 0))
            end = found.end() if found else 0
        yield bytes(buffer[:end])
        del buffer[:end]
    yield bytes(buffer)


def cut_out(data: bytes) -> tuple[bytes, bool]:
    """Return JSON without the whole objects of ours, and whether the rest must be parsed to be cleaned.

    A quote within a string is escaped, so the name between plain quotes and before a colon is a key.
    """
    kept: list[bytes] = []
    start, needs_parsing = 0, False
    for name in _NAME.finditer(data):
        found = _OBJECT.match(data, name.end())
        before = data[start : name.start()] if found else b""
        if not found or b'"stamp"' not in found[0] or before.endswith(b"\\"):
            needs_parsing = True
        else:  # One comma goes with the object: the one after it, or else the one before.
            kept.append(before if found[1] else before.rstrip().removesuffix(b","))
            start = found.end()
    return b"".join([*kept, data[start:]]) if kept else data, needs_parsing


def ask_for_aside(body: Json, source: SourceFilter) -> None:
    """Values that do not fit the mapping are stored in our field, which the caller's `includes` omit."""
    includes, excludes = source
    if includes:
        body["_source"] = {"includes": [*includes, f"{OWN_FIELD}.aside"], "excludes": excludes}


class Cleaner:
    """Cleans the parsed replies of one request.

    It puts back the values that an index of ours had to set aside, unless the cluster might hide them.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._sees_everything = cluster, dict[str | None, bool]()
        self.warnings: list[str] = []

    def clean(self, reply: Any, source: SourceFilter) -> bool:
        """Change a reply in place, and return whether there was anything to change."""
        changed, stack = False, [(reply, source)]
        while stack:
            node, source = stack.pop()
            if isinstance(node, list):
                stack += [(child, source) for child in node if isinstance(child, dict | list)]
            elif isinstance(node, dict):
                changed |= self._clean_source(node, source) | _clean_fields(node)
                stack += [
                    (child, EVERYTHING if key in _INNER else source)
                    for key, child in node.items()
                    if key != "_source" and isinstance(child, dict | list)
                ]
        return changed

    def _clean_source(self, hit: Json, source: SourceFilter) -> bool:
        document = hit.get("_source")
        if not isinstance(document, dict) or OWN_FIELD not in document:
            return False
        own = {} if document[OWN_FIELD] is None else document[OWN_FIELD]  # `detach` can leave a null.
        if not isinstance(own, dict) or not own.keys() <= _PARTS:  # An application's field may have our name.
            return False
        try:
            aside = aside_of(hit)
        except ValueError:  # We store them as a string of JSON, so this field is an application's too.
            return False
        del document[OWN_FIELD]
        if aside and self._may_see_aside(hit.get("_index")):
            document |= {
                name: value for name, value in select(aside, *source).items() if name not in document
            }
        return True

    def _may_see_aside(self, index: str | None) -> bool:
        """A `filter_path` can leave a hit without its index."""
        if index not in self._sees_everything:
            try:
                sees = sees_everything(self._cluster, index) if index else not self._cluster.is_secured()
            except ServerError:
                sees = False
            self._sees_everything[index] = sees
            if not sees:
                self.warnings = [_WITHHELD]
        return self._sees_everything[index]


def _clean_fields(hit: Json) -> bool:
    changed = False
    for key in _KEYED_BY_FIELD:
        if isinstance(fields := hit.get(key), dict) and (ours := list(filter(_is_part, fields))):
            changed = True
            for name in (*ours, OWN_FIELD):
                fields.pop(name, None)
            if not fields and key != "term_vectors" and "indices" not in hit:
                del hit[key]  # A hit with none has no such key.
    return changed


def _is_part(name: str) -> bool:
    return name.startswith(f"{OWN_FIELD}.") and name.split(".")[1] in _PARTS
