"""Requests and responses as the bridge holds them, and errors in the server's format."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode

from spsearch.cluster.wire import dumps
from spsearch.errors import Error, InputError, NotFoundError, ServerError, UnreachableError, UsageError

Headers = list[tuple[str, str]]
"""The names are in lower case."""

JSON = "application/json"

# The types of an error and its causes, and the privilege or setting that it names.
_ERROR_TYPES = re.compile(
    rb'(?<="type":")\w+(?=")|(?<=\[)(?:indices|cluster):[\w/]+|search\.allow_expensive_queries'
)
_SCANNED_BYTES = 2000  # Only the start of an error is searched for them, since the root cause comes first.


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    path: str
    """Still percent-encoded."""
    params: Mapping[str, str]
    headers: Headers = field(repr=False)
    body: bytes | None
    """Decompressed. It is None if there is none, or if the bridge has not read it."""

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

    def __init__(self, response: Response, what: str = "a search") -> None:
        """The message has only the error's type, since its reason can quote a body or a hidden document."""
        types = dict.fromkeys(_ERROR_TYPES.findall(response.body[:_SCANNED_BYTES]))
        detail = f" ({b', '.join(types).decode()})" if types else ""
        super().__init__(f"The cluster refused {what} with {response.status}{detail}.", response.status)
        self.response = response


def refusal(status: int, error_type: str, reason: str) -> Refusal:
    cause = {"type": error_type, "reason": reason}
    body = dumps({"error": {"root_cause": [cause], **cause}, "status": status})
    return Refusal(Response(status, [("content-type", JSON)], body))


def bad_request(reason: str) -> Refusal:
    return refusal(400, "illegal_argument_exception", reason)


def refusal_for(error: Error) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, UnreachableError):
        return refusal(504 if error.timed_out else 502, "cluster_unreachable_exception", str(error))
    if isinstance(error, NotFoundError):
        return refusal(404, "resource_not_found_exception", str(error))
    if isinstance(error, UsageError | InputError):
        return bad_request(str(error))
    return refusal(502 if isinstance(error, ServerError) else 503, "illegal_state_exception", str(error))
