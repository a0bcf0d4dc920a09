"""Makes and finds the companion: the hidden index that holds another index's histograms and state."""

import re

from spsearch.cluster.names import Location
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError, StorageError
from spsearch.opensearch.storage.resources import template
from spsearch.opensearch.storage.state import STATE_ID, State, companion_of, read_state

# How OpenSearch refuses replicas that its zones cannot share evenly, under awareness.balance.
_ZONES = re.compile(r"multiple of total awareness attributes \[(\d+)\]")


def create_index(cluster: Cluster, name: str, definition: Json) -> None:
    """Create an index of ours, with a copy in each zone where the cluster insists on that."""
    try:
        cluster.request("PUT", f"/{name}", definition)
    except ServerError as refusal:
        if not (zones := _ZONES.search(str(refusal))):
            raise
        settings = definition["settings"] | {"auto_expand_replicas": f"0-{int(zones[1]) - 1}"}
        cluster.request("PUT", f"/{name}", definition | {"settings": settings})


def has_companion(cluster: Cluster, index: str) -> bool:
    """Whether the companion exists. Raise if an index that is not ours has its name."""
    name = companion_of(index)
    found = cluster.request("GET", f"/{name}/_mapping", allow=[404])
    ours = template("histograms")["mappings"]["_meta"]
    if found and found.get(name, {}).get("mappings", {}).get("_meta") != ours:
        raise StorageError(
            f"The histograms of {index} belong in {name}, an index that spsearch did not create. "
            "Rename it, or choose another name."
        )
    return bool(found)


def make_companion(cluster: Cluster, index: str, state: State) -> bool:
    """Make an empty companion and return True, unless one with compatible settings exists."""
    name = companion_of(index)
    exists = has_companion(cluster, index)
    if exists and (found := read_state(cluster, index)):
        if found[0].origin == state.origin and found[0].settings.counts_like(state.settings):
            return False
        drop_companion(cluster, index)
        exists = False
    if not exists:
        try:
            create_index(cluster, name, template("histograms"))
        except ServerError as refusal:
            if refusal.status != 400 or not has_companion(cluster, index):  # Another process may be first.
                raise
    made = cluster.request("PUT", f"/{name}/_create/{STATE_ID}", state.to_json(), allow=[409])
    if hidden := hidden_state(cluster, index):
        raise hidden
    return bool(made)


def drop_companion(cluster: Cluster, index: str) -> None:
    cluster.request("DELETE", f"/{companion_of(index)}", allow=[404])


def hidden_state(cluster: Cluster, index: str) -> StorageError | None:
    """Return the error to raise if the companion exists, but the caller's role hides its state."""
    name = companion_of(index)
    if cluster.is_secured() and cluster.probe("GET", f"/{name}/_doc/{STATE_ID}").get("found") is False:
        return StorageError(
            f"{name} shows you no state, which happens when your role's document rule also covers it. "
            f"Grant {name} in an entry of its own, with no document rule."
        )
    return None


def point_at(location: Location, index: str | None) -> None:
    """Give the companion an alias named after the application's, so that it can be found after a swap.

    If the caller may not make aliases, only a process that was running at the swap attaches the new index.
    """
    cluster, pointer, pointed = location.cluster, _pointer(location.name), pointed_state(location)
    if pointed and pointed[0] == index:
        return
    actions: list[Json] = (
        [{"remove": {"index": companion_of(pointed[0]), "alias": pointer}}] if pointed else []
    )
    if index not in (None, location.name):
        actions.append({"add": {"index": companion_of(str(index)), "alias": pointer, "is_hidden": True}})
    if actions:
        cluster.request("POST", "/_aliases", {"actions": actions}, allow=[403, 404])


def former_state(location: Location, index: str) -> tuple[str, State] | None:
    """Return the attached index that the name last led to, and its state, unless it was detached."""
    return attached_state(location.cluster, index) or pointed_state(location)


def attached_state(cluster: Cluster, index: str) -> tuple[str, State] | None:
    return _state_in(cluster, companion_of(index))


def pointed_state(location: Location) -> tuple[str, State] | None:
    return _state_in(location.cluster, _pointer(location.name))


def _pointer(alias: str) -> str:
    return f"{companion_of(alias)}.spsearch"


def _state_in(cluster: Cluster, name: str) -> tuple[str, State] | None:
    found = cluster.request("GET", f"/{name}/_doc/{STATE_ID}", allow=[400, 403, 404])
    if "totals" not in found.get("_source", ()):
        return None
    index = found["_index"].removeprefix(companion_of(""))
    state = State.from_json(found["_source"], index)
    return (index, state) if state.settings.attached else None
