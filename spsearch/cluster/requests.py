"""Requests to one cluster, with retries, and errors that say what to do."""

import copy
import json
import random
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, Self

import orjson
from opensearchpy import exceptions

from spsearch.cluster import remedies
from spsearch.cluster.remedies import CHECK_HEALTH
from spsearch.cluster.wire import OWN_HEADER, Json, loads
from spsearch.errors import InputError, ServerError, UnreachableError

# Patience is the seconds for which a failing request is retried. A user waits for a read, while a write
# should outlast a master election or a node's restart. Every write is conditional, so a repeat is harmless.
READ_PATIENCE = 1.0
WRITE_PATIENCE = 60.0

PAGE = 1000  # Hits in one reply.
BUSY = (429, 502, 503, 504)
_LONGEST_PAUSE = 4.0
# Where any user may ask who they are: on OpenSearch, Open Distro and Elasticsearch.
_WHO_AM_I = ("/_plugins/_security/authinfo", "/_opendistro/_security/authinfo", "/_security/_authenticate")
_NO_ROUTE = (400, 404, 405, 500)  # How the servers refuse those when they have no security.


class Cluster:
    def __init__(
        self, client: Any, address: str, secrets: Sequence[str] = (), *, owned: bool = False
    ) -> None:
        """`address` names the cluster in messages, from which the `secrets` are removed."""
        self.client, self.address, self.patience = client, address, READ_PATIENCE
        self._secrets, self._owned = secrets, owned
        # A cached function, so that borrowed handles share its answer.
        self._secured = cache(lambda: not all(_is_no_route(self.probe("GET", path)) for path in _WHO_AM_I))

    def is_secured(self) -> bool:
        """Whether the cluster has users and roles, or a proxy in front of it keeps us from knowing."""
        return self._secured()

    def borrowed(self) -> Self:
        """Return a handle on the same connections, which closing it leaves open."""
        other = copy.copy(self)
        other._owned = False
        return other

    def with_patience(self, seconds: float) -> Self:
        """Return a borrowed handle that tries a failing request again for this long."""
        other = self.borrowed()
        other.patience = seconds
        return other

    def close(self) -> None:
        if self._owned:
            self.client.close()

    def request(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | bytes | None = None,
        params: Mapping[str, Any] | None = None,
        *,
        allow: Collection[int] = (),
        exact: bool = False,
    ) -> Json:
        """Send a mapping as JSON, or bytes as NDJSON. A status in `allow` gives an empty reply.

        `exact` reads the reply more slowly, and keeps integers beyond 64 bits.
        """
        reply = self._retried(method, path, body, {**(params or {}), "ignore": tuple(allow)}, exact)
        return {} if allow and _is_refusal(reply) else reply

    def probe(self, method: str, path: str, body: Json | None = None, params: Json | None = None) -> Json:
        """As `request`, but a refusal is returned as a reply, with its `status`, and is not raised."""
        try:
            return self._retried(method, path, body, {**(params or {}), "ignore": (403, *_NO_ROUTE)})
        except ServerError as error:
            if _is_transient(error):
                raise
            return (error.reply if isinstance(error.reply, dict) else {}) | {"status": error.status}

    def search(self, index: str, body: Mapping[str, Any], params: Mapping[str, Any] | None = None) -> Json:
        """Search, and refuse an answer that only some of the shards gave."""
        for _ in attempts(self.patience):
            reply = self.request("POST", f"/{index}/_search", body, params)
            if is_complete(reply):
                return reply
            if reply["timed_out"]:
                raise ServerError(
                    f"A search of {index} timed out on the server, so its answer is incomplete. "
                    "Raise search.default_search_timeout, or try again when the cluster is less busy."
                )
        shards = reply["_shards"]
        causes = [reason(failure.get("reason")) for failure in shards.get("failures", [])]
        raise ServerError(
            f"Only {shards['successful']} of the {shards['total']} shards of {index} answered "
            f"({causes[0] if causes else 'the others are unassigned'}). {CHECK_HEALTH}"
        )

    def count(self, index: str, query: Json, params: Json | None = None) -> int:
        # With size 0 the server caches the answer until the index changes.
        reply = self.search(index, {"size": 0, "track_total_hits": True, "query": query}, params)
        return int(reply["hits"]["total"]["value"])

    def pages(
        self, index: str, body: Mapping[str, Any], params: Json | None = None, *, most: int | None = None
    ) -> Iterator[list[Json]]:
        """Yield the hits of a sorted search. `search_after` keeps no state, so it survives a lost node."""
        page = {"track_total_hits": False, **body}
        while most is None or most > 0:
            page["size"] = PAGE if most is None else min(most, PAGE)
            hits = self.search(index, page, params)["hits"]["hits"]
            if hits:
                yield hits
            if len(hits) < page["size"]:
                return
            page["search_after"] = hits[-1]["sort"]
            most = None if most is None else most - len(hits)

    def get_many(self, index: str, ids: Sequence[str], source: str) -> dict[str, Json]:
        """Return the latest versions of the documents that exist, whether or not they are searchable yet."""
        if not ids:
            return {}
        found: dict[str, Json] = {}
        for _ in attempts(self.patience):
            docs = self.request("POST", f"/{index}/_mget", {"ids": ids}, {"_source": source})["docs"]
            found |= {doc["_id"]: doc for doc in docs if doc.get("found")}
            if not (failed := [doc for doc in docs if "error" in doc]):
                return found
            if failed[0]["error"].get("type") == "index_not_found_exception":
                raise ServerError(f"{index} was deleted while in use. Open the index again.", 404)
            ids = [doc["_id"] for doc in failed]
        raise ServerError(f"{index} cannot be read ({reason(failed[0]['error'])}). {CHECK_HEALTH}")

    def refresh(self, index: str) -> None:
        for _ in attempts(WRITE_PATIENCE):
            reply = self.with_patience(WRITE_PATIENCE).request("POST", f"/{index}/_refresh")
            if not reply["_shards"]["failed"]:
                return
        raise ServerError(f"Some shards of {index} cannot be refreshed. {CHECK_HEALTH}")

    def _retried(self, method: str, path: str, body: object, params: Json, exact: bool = False) -> Json:
        """The client takes the statuses in the parameter `ignore` for answers, and logs no warning."""
        for _ in attempts(self.patience):
            try:
                return self._send(method, path, body, dict(params), exact)
            except ServerError as error:
                failure, timed_out = error, isinstance(error, UnreachableError) and error.timed_out
                if not _is_transient(error) or (timed_out and self.patience <= READ_PATIENCE):
                    raise
        raise failure

    def _send(self, method: str, path: str, body: object, params: Json, exact: bool) -> Json:
        kind = "application/x-ndjson" if isinstance(body, bytes) else "application/json"
        data = body if body is None or isinstance(body, bytes) else _encoded(body)
        headers, transport = {"content-type": kind, OWN_HEADER: "1"}, self.client.transport
        # `from None` throughout: the client's own exceptions can carry headers and credentials.
        try:
            if exact:  # This bypasses the client's own JSON parser.
                ignore, node = params.pop("ignore"), transport.get_connection()
                *_, text = node.perform_request(method, path, params, data, ignore=ignore, headers=headers)
                reply = loads(text)
            else:
                reply = transport.perform_request(method, path, params=params, body=data, headers=headers)
        except exceptions.ConnectionTimeout:
            message = f"{self.address} did not answer in time. Check the server, or raise --timeout."
            raise UnreachableError(message, timed_out=True) from None
        except exceptions.SSLError as error:
            cause = self._clean(error.error)
            remedy = remedies.for_tls(cause)
            raise UnreachableError(f"TLS with {self.address} failed ({cause}). {remedy}") from None
        except exceptions.ConnectionError as error:
            cause = self._clean(error.error).rpartition(": ")[2].rpartition("('")[2].strip("')\"")
            raise UnreachableError(
                f"Cannot reach {self.address} ({cause}). Check the URL, or start a server with spsearch node."
            ) from None
        except exceptions.TransportError as error:
            raise self._refusal(method, path, int(error.status_code), error.info) from None
        except (exceptions.SerializationError, json.JSONDecodeError):
            reply = None
        if not isinstance(reply, dict):
            raise ServerError(f"{self.address} does not answer as a search server. Check the URL.", 200)
        return reply

    def _refusal(self, method: str, path: str, status: int, reply: Any) -> ServerError:
        # Only a server's own error is quoted. A proxy's or a cloud's can echo the request's headers.
        cause = self._clean(reason(reply["error"])) if isinstance(reply, dict) and "error" in reply else ""
        remedy = remedies.for_refusal(path, status, cause)
        quoted = f" ({cause})" if cause else ""
        return ServerError(
            f"{self.address} refused {method} {path} with {status}{quoted}. {remedy}", status, reply
        )

    def _clean(self, text: object) -> str:
        text = str(text)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def attempts(patience: float) -> Iterator[None]:
    """Yield at once, and again after ever longer pauses, until `patience` seconds after the first failure."""
    yield
    deadline, pause = time.monotonic() + patience, 0.05
    while (left := deadline - time.monotonic()) > 0:
        time.sleep(min(left, pause * random.uniform(0.5, 1.5)))
        yield
        pause = min(2 * pause, _LONGEST_PAUSE)


def is_complete(reply: Json) -> bool:
    """Whether every shard answered a search in time."""
    if not (shards := reply.get("_shards")):
        return False
    return not (reply["timed_out"] or shards["failed"] or shards["successful"] < shards["total"])


def reason(error: Any) -> str:
    """Return the deepest cause in a server's error."""
    while isinstance(error, dict):
        deeper = error.get("caused_by") or next((s["reason"] for s in error.get("failed_shards", [])), None)
        if not deeper:
            return f"{error.get('type')}: {error.get('reason')}"[:400]
        error = deeper
    return str(error)[:400]


def _encoded(body: object) -> bytes:
    try:
        return orjson.dumps(body)
    except TypeError as error:
        raise InputError(
            f"The request cannot be sent as JSON ({error}). Give text in UTF-8, and integers within 64 bits."
        ) from None


def _is_transient(error: ServerError) -> bool:
    return error.status is None or error.status in BUSY


def _is_refusal(reply: Json) -> bool:
    return isinstance(reply.get("status"), int) or reply.get("found") is False


def _is_no_route(reply: Json) -> bool:
    """A server that has no handler for a path says so in a string, with no status."""
    return reply["status"] in _NO_ROUTE if "status" in reply else "no handler" in str(reply.get("error"))
