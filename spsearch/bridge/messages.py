"""Requests and responses as the bridge holds them, and errors in the server's format."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode

from spsearch.cluster.wire import Json, dumps, loads
from spsearch.errors import InputError, NotFoundError, ServerError, UnreachableError, UsageError

Headers = list[tuple[str, str]]
"""With names in lower case."""

JSON = "application/json"

_KINDS = re.compile(
    rb'(?<="type":")\w+(?=")|(?<=\[)(?:indices|cluster):[\w/]+|search\.allow_expensive_queries'
)
_ENOUGH = 2000  # Bytes of an error. The root cause comes first.


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    path: str
    """Still percent-encoded."""
    params: Mapping[str, str]
    headers: Headers = field(repr=False)
    body: bytes | None
    """Not compressed."""

    @property
    def target(self) -> str:
        return f"{self.path}?{urlencode(self.params, quote_via=quote)}" if self.params else self.path


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: Headers
    body: bytes


def without(headers: Headers, *names: str) -> Headers:
    return [(name, value) for name, value in headers if name not in names]


class Refusal(ServerError):
    """An error that goes to the caller as it is, whether the cluster's or the bridge's own."""

    def __init__(self, response: Response, request: str = "a search") -> None:
        """The message has only the kind of error. Its reason can quote a body, or a hidden document."""
        kinds = dict.fromkeys(found.decode() for found in _KINDS.findall(response.body[:_ENOUGH]))
        said = f" ({', '.join(kinds)})" if kinds else ""
        super().__init__(f"The cluster refused {request} with {response.status}{said}.", response.status)
        self.response = response

    def as_item(self) -> Json:
        """Return it as one of the responses of an _msearch."""
        try:
            return {"error": loads(self.response.body)["error"], "status": self.response.status}
        except (ValueError, LookupError, TypeError):
            return refusal(self.response.status, "status_exception", str(self)).as_item()


def refusal(status: int, kind: str, reason: str) -> Refusal:
    cause = {"type": kind, "reason": reason}
    body = dumps({"error": {"root_cause": [cause], **cause}, "status": status})
    return Refusal(Response(status, [("content-type", JSON)], body))


def bad_request(reason: str) -> Refusal:
    return refusal(400, "illegal_argument_exception", reason)


def refusal_for(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, UnreachableError):
        return refusal(504 if error.timed_out else 502, "cluster_unreachable_exception", str(error))
    if isinstance(error, NotFoundError):
        return refusal(404, "resource_not_found_exception", str(error))
    if isinstance(error, UsageError | InputError):
        return bad_request(str(error))
    return refusal(502 if isinstance(error, ServerError) else 503, "illegal_state_exception", str(error))
