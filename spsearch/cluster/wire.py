"""JSON as it travels to a server and back."""

import json
from typing import Any, NoReturn

import orjson

Json = dict[str, Any]

OWN_HEADER = "x-spsearch"
"""Marks our own requests, from whose replies a bridge must not cut our field."""

FLOAT32 = 1e-6
"""A relative margin for a score that came from a server, which keeps it as float32."""


def dumps(value: object) -> bytes:
    try:
        return orjson.dumps(value)
    except TypeError:  # Other writers' text can hold half a surrogate pair.
        return json.dumps(value, separators=(",", ":")).encode()


def loads(data: bytes | str) -> Any:
    """Unlike orjson, this keeps integers beyond 64 bits, and halves of surrogate pairs."""
    try:
        return _DECODER.decode(data if isinstance(data, str) else data.decode())
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _not_json(word: str) -> NoReturn:
    raise ValueError(f"{word} is not JSON")


_DECODER = json.JSONDecoder(parse_constant=_not_json)
