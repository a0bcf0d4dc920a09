"""Decides which searches the bridge ranks under `serve --share`."""

import hashlib
import json
from collections.abc import Iterable

from spsearch.bridge.mlt.clauses import NAME
from spsearch.cluster.wire import Json


def is_in_share(clauses: Iterable[Json], share: float) -> bool:
    """Only the examples decide, so every page, filter and count of one example is ranked the same way.

    The hash is the same on every bridge, and raising the share moves examples only into it.
    """
    if share >= 100:
        return True
    likes = (clause[NAME]["like"] for clause in clauses)
    keys = {_key(example) for like in likes for example in (like if isinstance(like, list) else [like])}
    digest = hashlib.sha256(json.dumps(sorted(keys)).encode()).digest()
    return int.from_bytes(digest[:4]) < share / 100 * 2**32


def _key(example: object) -> str:
    """A stored document goes by its id alone, since its index can be named in several ways or left out."""
    if isinstance(example, dict):
        example = example.get("_id", example.get("doc"))
    return json.dumps(example, sort_keys=True) if isinstance(example, dict) else str(example)
