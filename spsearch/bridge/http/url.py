"""The URL parameters of a search that the bridge rewrites, and the headers and format of its response."""

import json
import string
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from urllib.parse import quote

from spsearch.bridge.messages import Headers, Request, Response, bad_request
from spsearch.bridge.mlt.parameters import as_flag
from spsearch.bridge.replies.paths import SourceFilter, filter_path, source_filter
from spsearch.cluster.wire import Json, dumps, loads
from spsearch.ranking.measures import MEASURES

RANKING = "ranking"
PLAN_HEADER = "spsearch-plan"

_NOT_FORWARDED = (RANKING, "filter_path", "pretty", "format", "source", "source_content_type")
_SHARD_SELECTION = (
    *("routing", "preference"),
    *("allow_no_indices", "expand_wildcards", "ignore_unavailable", "ignore_throttled"),
)
_MAX_WARNINGS = 24  # Clients limit the size of headers. A clause with every ignored parameter makes fewer.
_SAFE_IN_WARNING = string.punctuation.replace('"', "").replace("\\", "") + " "


def ranking(request: Request) -> str | None:
    if (named := request.params.get(RANKING)) not in (None, "builtin", *MEASURES):
        raise bad_request(f"There is no {RANKING} {named!r:.60}. Choose {', '.join(MEASURES)} or builtin.")
    return named


def body_of(request: Request) -> bytes:
    return request.body or request.params.get("source", "").encode()


def wants_json(request: Request) -> bool:
    """With no Accept header, the server answers in the body's format, which is known to be JSON."""
    accept = next((value for name, value in request.headers if name == "accept"), "")
    wanted = request.params.get("format", "json" if "json" in accept else accept)
    return not any(form in wanted for form in ("yaml", "cbor", "smile"))


def forwarded(request: Request) -> dict[str, str]:
    """Return the parameters that are for the cluster. The bridge needs the whole reply, as JSON."""
    return {name: value for name, value in request.params.items() if name not in _NOT_FORWARDED}


def shard_selection(params: Mapping[str, str]) -> dict[str, str]:
    """Return the parameters that choose the indices and shards of a search."""
    return {name: value for name, value in params.items() if name in _SHARD_SELECTION}


def move_into_body(params: dict[str, str], body: Json) -> None:
    """Move into the body the parameters that override it, and that the bridge has to know."""
    for name in params.keys() & {"from", "size"}:
        body[name] = params.pop(name)
    if (counted := params.pop("track_total_hits", None)) is not None:
        body["track_total_hits"] = counted if as_flag(counted) is None else as_flag(counted)
    source, includes, excludes = (params.pop(f"_source{end}", None) for end in ("", "_includes", "_excludes"))
    if source == "false" or (source == "true" and not (includes or excludes)):
        body["_source"] = source == "true"
    elif source or includes or excludes:
        includes = includes or (None if source == "true" else source)
        body["_source"] = {"includes": _split(includes), "excludes": _split(excludes)}


def source_filter_of(data: bytes, params: Mapping[str, str]) -> SourceFilter:
    """Return the `_source` filter of a request that goes to the cluster unchanged."""
    body: Json = {}
    with suppress(ValueError, TypeError):
        body.update(loads(data))
    move_into_body(dict(params), body)
    return source_filter(body)


def respond(request: Request, reply: Json, headers: Headers) -> Response:
    if paths := request.params.get("filter_path"):
        reply = filter_path(reply, paths)
    return Response(200, headers, serialize(reply, pretty=request.params.get("pretty") in ("", "true")))


def serialize(reply: Json, *, pretty: bool) -> bytes:
    return json.dumps(reply, indent=2, separators=(",", " : ")).encode() + b"\n" if pretty else dumps(reply)


def own_headers(plans: Collection[str], warnings: Iterable[str]) -> Headers:
    """Warnings have the server's format, so clients log them. They are escaped, as they can quote a name."""
    headers = [(PLAN_HEADER, ", ".join(sorted(set(plans))))] if plans else []
    for text in list(dict.fromkeys(warnings))[:_MAX_WARNINGS]:
        headers.append(("warning", f'299 spsearch "{quote(text, _SAFE_IN_WARNING, errors="replace"):.400}"'))
    return headers


def _split(names: str | None) -> list[str]:
    return names.split(",") if names else []
