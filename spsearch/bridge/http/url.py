"""The URL parameters of a search that the bridge rewrites, and the headers and form of its answer."""

import json
import string
from collections.abc import Iterable
from urllib.parse import quote

from spsearch.bridge.messages import Answer, Call, Headers, bad_request
from spsearch.bridge.mlt.parameters import as_flag
from spsearch.bridge.ranking import replies
from spsearch.cluster.wire import Json, dumps
from spsearch.measure import MEASURES

RANKING = "ranking"

_NOT_FORWARDED = (RANKING, "filter_path", "pretty", "format", "source", "source_content_type")
_MOST_WARNINGS = 24  # Clients limit the size of headers. All the parameters together make fewer.
_IN_A_WARNING = string.punctuation.replace('"', "").replace("\\", "") + " "


def ranking(call: Call) -> str | None:
    if (named := call.params.get(RANKING)) not in (None, "builtin", *MEASURES):
        raise bad_request(f"There is no {RANKING} {named!r:.60}. Choose {', '.join(MEASURES)} or builtin.")
    return named


def body_of(call: Call) -> bytes:
    return call.body or call.params.get("source", "").encode()


def forwarded(call: Call) -> dict[str, str]:
    """Return the parameters that are for the cluster. The bridge needs the whole reply, as JSON."""
    accept = next((value for name, value in call.headers if name == "accept"), "")
    wanted = call.params.get("format", "json" if "json" in accept else accept)
    if any(form in wanted for form in ("yaml", "cbor", "smile")):
        raise bad_request(f"The bridge answers a search by Sp in JSON, not {wanted!r:.60}. Ask for JSON.")
    return {name: value for name, value in call.params.items() if name not in _NOT_FORWARDED}


def fold(params: dict[str, str], body: Json) -> None:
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


def answer(call: Call, reply: Json, headers: Headers) -> Answer:
    if paths := call.params.get("filter_path"):
        reply = replies.filter_path(reply, paths)
    if call.params.get("pretty") in ("", "true"):
        return Answer(200, headers, json.dumps(reply, indent=2, separators=(",", " : ")).encode() + b"\n")
    return Answer(200, headers, dumps(reply))


def warnings(texts: Iterable[str]) -> Headers:
    """In the server's own form, which clients log. A name in a warning cannot break out of its header."""
    distinct = list(dict.fromkeys(texts))[:_MOST_WARNINGS]
    return [
        ("warning", f'299 spsearch "{quote(text, _IN_A_WARNING, errors="replace"):.400}"')
        for text in distinct
    ]


def _split(names: str | None) -> list[str]:
    return names.split(",") if names else []
