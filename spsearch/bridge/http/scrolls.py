"""Marks the id of a scroll that the bridge started, so that set-aside values obey its filter on later pages.

The mark holds the search's `_source` filter. So the bridge keeps no state, and any bridge can continue.
"""

import base64
import re
from dataclasses import replace

from spsearch.bridge.http import url
from spsearch.bridge.messages import Request, bad_request
from spsearch.bridge.replies.paths import SourceFilter, source_filter
from spsearch.cluster.wire import Json, dumps, loads

_MARK = re.compile(r"spsearch\.([\w-]+)\.", re.ASCII)  # A server's own ids are base64, and have no dot.


def mark(reply: Json, source: SourceFilter) -> None:
    if "_scroll_id" in reply and any(source):
        encoded = base64.urlsafe_b64encode(dumps({"includes": source[0], "excludes": source[1]}))
        reply["_scroll_id"] = f"spsearch.{encoded.decode().rstrip('=')}.{reply['_scroll_id']}"


def unmark(request: Request) -> tuple[Request, SourceFilter] | None:
    """Return None for a request with no marked id, whether in its path, its parameters or its body."""
    body = url.body_of(request).decode("latin-1")
    found = _MARK.search(f"{request.path} {request.params.get('scroll_id')} {body}")
    if not found:
        return None
    try:
        source = source_filter({"_source": loads(base64.urlsafe_b64decode(found[1] + "=="))})
    except ValueError:
        raise bad_request("The scroll id cannot be read. Send it as the last reply gave it.") from None
    params = {name: _MARK.sub("", value) for name, value in request.params.items()}
    plain = _MARK.sub("", body).encode("latin-1") or None
    return replace(request, path=_MARK.sub("", request.path), params=params, body=plain), source
