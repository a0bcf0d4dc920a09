"""The mapping of our fields, including in a copy of an index where dynamic mapping has typed them.

A `_reindex` carries our object along, and dynamic mapping then gives its strings types that we cannot use
or change. But a multi-field of the right type, a stand-in, can be added under any of them.
"""

from spsearch.cluster.mapping import Mapping
from spsearch.cluster.wire import Json
from spsearch.errors import StorageError
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.storage.resources import template

VECTOR, ID = f"{OWN_FIELD}.vector", f"{OWN_FIELD}.id"
_IN_A_COPY = "spsearch"  # The name of the multi-field that stands in for its parent.
_NUMBERS = ("integer", "long", "float", "double")  # Each holds a digest exactly.
_ALWAYS_THERE = {"vector", "size", "id", "digest", "stamp"}


def has_own_fields(mapping: Mapping) -> bool:
    return mapping.fields.get(f"{VECTOR}.bytes", {}).get("type") == "binary"


def usable(mapping: Mapping, field: str) -> str:
    """Return the name by which to search `VECTOR` or to sort by `ID`."""
    return stand_in if (stand_in := f"{field}.{_IN_A_COPY}") in mapping.fields else field


def has_stand_ins(mapping: Mapping, added: Json) -> bool:
    both = mapping, Mapping(mapping.index, added)
    return any(usable(each, field) != field for each in both for field in (VECTOR, ID))


def _is_guessed(mapping: Mapping) -> bool:
    """Whether the server mapped our object by itself."""
    guessed = {name.removeprefix(f"{OWN_FIELD}.") for name in mapping.fields if name.startswith(OWN_FIELD)}
    return guessed | _at_run_time(mapping) >= _ALWAYS_THERE


def to_add(mapping: Mapping) -> Json:
    """Return the mapping to put, which is empty if the index has it. Refuse a field that is not ours."""
    if has_own_fields(mapping):
        return {}
    own, there = template("fields"), mapping.raw.get("properties", {}).get(OWN_FIELD)
    if there is None:
        return {"properties": {OWN_FIELD: own}}
    if there.get("type", "object") != "object" or not there.get("enabled", True):
        raise _not_ours(mapping)
    if there.get("properties") and not _is_guessed(mapping):
        raise _not_ours(mapping)
    wanted = own["properties"]
    for name, guess in there.get("properties", {}).items():
        if name in ("vector", "id"):
            wanted[name] = _with_stand_in(guess, wanted[name])
        elif name in ("size", "digest") and guess.get("type") not in _NUMBERS:
            raise _not_ours(mapping)
        else:
            wanted.pop(name, None)
    # A runtime field, as Elasticsearch guesses them under dynamic: runtime, would shadow ours.
    runtime = dict.fromkeys(f"{OWN_FIELD}.{name}" for name in sorted(_at_run_time(mapping)))
    return {"properties": {OWN_FIELD: own}, **({"runtime": runtime} if runtime else {})}


def _with_stand_in(guess: Json, wanted: Json) -> Json:
    fields = {**guess.get("fields", {}), **wanted.pop("fields", {}), _IN_A_COPY: wanted}
    # The guessed type must not reject a later value, such as a long vector or an id of another form.
    if guess["type"] == "keyword":
        guess = {"ignore_above": 256} | guess
    elif guess["type"] in ("date", *_NUMBERS):
        guess = guess | {"ignore_malformed": True}
    return guess | {"fields": fields}


def _at_run_time(mapping: Mapping) -> set[str]:
    paths = (name.partition(".") for name in mapping.raw.get("runtime", ()))
    return {rest for head, _, rest in paths if head == OWN_FIELD}


def _not_ours(mapping: Mapping) -> StorageError:
    return StorageError(
        f"{mapping.index} has a field {OWN_FIELD!r} that spsearch did not map, and cannot use. "
        "Reindex without it and attach, or use spsearch mirror."
    )
