"""The mapping of our fields, including in a copy of an index where dynamic mapping has typed them.

A `_reindex` carries our object along, and dynamic mapping then gives its strings types that we cannot use
or change. But a multi-field of the right type, a substitute, can be added under any of them.
"""

from spsearch.cluster.mapping import Mapping
from spsearch.cluster.wire import Json
from spsearch.errors import StorageError
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.storage.resources import template

VECTOR, ID = f"{OWN_FIELD}.vector", f"{OWN_FIELD}.id"
_SUBSTITUTE = "spsearch"  # The name of the multi-field that is used in place of its parent.
_NUMBERS = ("integer", "long", "float", "double")  # Each holds a digest exactly.
_ALWAYS_WRITTEN = {"vector", "size", "id", "digest", "stamp"}


def has_own_fields(mapping: Mapping) -> bool:
    return mapping.fields.get(f"{VECTOR}.bytes", {}).get("type") == "binary"


def usable_name(mapping: Mapping, field: str) -> str:
    """Return the name by which to search `VECTOR` or to sort by `ID`."""
    return substitute if (substitute := f"{field}.{_SUBSTITUTE}") in mapping.fields else field


def has_substitutes(mapping: Mapping, added: Json) -> bool:
    both = mapping, Mapping(mapping.index, added)
    return any(usable_name(each, field) != field for each in both for field in (VECTOR, ID))


def _is_dynamic(mapping: Mapping) -> bool:
    """Whether dynamic mapping has typed our object, and the application has no field of that name."""
    guessed = {name.removeprefix(f"{OWN_FIELD}.") for name in mapping.fields if name.startswith(OWN_FIELD)}
    return guessed | _runtime_fields(mapping) >= _ALWAYS_WRITTEN


def to_add(mapping: Mapping) -> Json:
    """Return the mapping to put, which is empty if the index has it. Refuse a field that is not ours."""
    if has_own_fields(mapping):
        return {}
    own, existing = template("fields"), mapping.raw.get("properties", {}).get(OWN_FIELD)
    if existing is None:
        return {"properties": {OWN_FIELD: own}}
    if existing.get("type", "object") != "object" or not existing.get("enabled", True):
        raise _not_ours(mapping)
    if existing.get("properties") and not _is_dynamic(mapping):
        raise _not_ours(mapping)
    wanted = own["properties"]
    for name, guess in existing.get("properties", {}).items():
        if name in ("vector", "id"):
            wanted[name] = _with_substitute(guess, wanted[name])
        elif name in ("size", "digest") and guess.get("type") not in _NUMBERS:
            raise _not_ours(mapping)
        else:
            wanted.pop(name, None)
    # A runtime field, as Elasticsearch guesses them under dynamic: runtime, would shadow ours.
    runtime = dict.fromkeys(f"{OWN_FIELD}.{name}" for name in sorted(_runtime_fields(mapping)))
    return {"properties": {OWN_FIELD: own}, **({"runtime": runtime} if runtime else {})}


def _with_substitute(guess: Json, wanted: Json) -> Json:
    fields = {**guess.get("fields", {}), **wanted.pop("fields", {}), _SUBSTITUTE: wanted}
    # The guessed type must not reject a later value, such as a long vector or an id of another form.
    if guess["type"] == "keyword":
        guess = {"ignore_above": 256} | guess
    elif guess["type"] in ("date", *_NUMBERS):
        guess = guess | {"ignore_malformed": True}
    return guess | {"fields": fields}


def _runtime_fields(mapping: Mapping) -> set[str]:
    paths = (name.partition(".") for name in mapping.raw.get("runtime", ()))
    return {rest for head, _, rest in paths if head == OWN_FIELD}


def _not_ours(mapping: Mapping) -> StorageError:
    return StorageError(
        f"{mapping.index} has a field {OWN_FIELD!r} that spsearch did not map, and cannot use. "
        "Reindex without it and attach, or use spsearch mirror."
    )
