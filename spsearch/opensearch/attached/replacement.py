"""Attaches the new index when the application moves its alias, or deletes its index and makes it again."""

import logging
from dataclasses import replace

from spsearch.cluster.names import Location, describe
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError
from spsearch.model.settings import Settings
from spsearch.opensearch.attached.attach import attach
from spsearch.opensearch.storage.companion import Companion, former_attachment
from spsearch.opensearch.storage.index import ServerIndex, find_index, load_index
from spsearch.opensearch.writing.lease import Lease

_log = logging.getLogger("spsearch")


def attach_replacement(location: Location, last: str | None = None) -> ServerIndex:
    """Attach the name's index as the one before it was, if need be, and clear what is left of that one.

    `last` is the index that the caller last saw under the name. What was detached stays detached, since
    only a companion's state says how to attach.
    """
    cluster, described = location.cluster, describe(location)
    seen = Companion(cluster, last).attachment() if last else None
    if not find_index(described) and (former := former_attachment(location, described.index) or seen):
        _log.warning("%s leads to a new index, %s. Attaching to it.", location.name, described.index)
        new, state = Location(cluster, described.index), former.state
        attach(new, state.settings, allow_pipeline=state.allow_pipeline, keep_versions=state.keep_versions)
    index = load_index(location)
    if index.settings.attached:
        former = Companion.by_alias(location).attachment() or seen
        if former and former.owner != index.name and _inherit_weights(index, former.state.settings):
            index = load_index(location)
        record_target(location, index.name, seen.owner if seen else None)
    return index


def record_target(location: Location, target: str | None, last: str | None = None) -> None:
    """Record which attached index the name leads to, if any, and drop the companions of those before it.

    The record is an alias on the companion. If the caller may not make aliases, only a process that was
    running when the name moved attaches the new index.
    """
    cluster, alias = location.cluster, Companion.by_alias(location)
    recorded = alias.attachment()
    for former in {last, recorded.owner if recorded else None} - {target}:
        if former:
            _drop_if_unused(Companion(cluster, former))
    recorded = alias.attachment()  # The alias may have gone with its companion.
    if recorded and recorded.owner == target:
        return
    actions: list[Json] = []
    if recorded:
        actions.append({"remove": {"index": Companion(cluster, recorded.owner).name, "alias": alias.name}})
    if target and target != location.name:
        added = Companion(cluster, target).name
        actions.append({"add": {"index": added, "alias": alias.name, "is_hidden": True}})
    if actions:
        cluster.request("POST", "/_aliases", {"actions": actions}, allow=[403, 404])


def _inherit_weights(index: ServerIndex, former: Settings) -> bool:
    """Pass learned weights on to an index that was attached before the name moved. Say whether it did."""
    own = index.settings
    if own.learned or not former.learned:
        return False
    if not own.counts_like(former):
        _log.warning("%s counts other fields than the index before it. Run spsearch learn again.", index.name)
        return False
    measure = former.measure if own.measure == "sp" else own.measure
    settings = replace(own, measure=measure, learned=former.learned)
    with Lease(index.companion) as lease:
        lease.update(lambda state: replace(state, settings=settings))
    return True


def _drop_if_unused(companion: Companion) -> None:
    """Drop the companion, unless its index has another alias, through which it may be searched."""
    owner = companion.owner
    found = companion.cluster.request("GET", f"/{owner}", params={"filter_path": "*.aliases"}, allow=[404])
    if found.get(owner, {}).get("aliases"):
        return
    try:
        companion.drop()
    except ServerError as refusal:
        if refusal.status != 403:
            raise
        _log.warning("The old companion stays. %s", refusal)
