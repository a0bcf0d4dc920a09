"""Takes up the new index when the application moves its alias, or deletes its index and makes it again."""

import logging
from dataclasses import replace

from spsearch.cluster.names import Location, describe
from spsearch.errors import ServerError
from spsearch.model.settings import Settings
from spsearch.opensearch.attached.attach import attach
from spsearch.opensearch.storage.companion import (
    attached_state,
    drop_companion,
    former_state,
    point_at,
    pointed_state,
)
from spsearch.opensearch.storage.view import View, find_view, load_view
from spsearch.opensearch.writing.lease import Lease

_log = logging.getLogger("spsearch")


def take_up(location: Location, last: str | None = None) -> View:
    """Attach the name's index as the one before it was, if need be, and clear what is left of that one.

    `last` is the index that the caller last saw under the name. What was detached stays detached, since
    only a companion's state says how to attach.
    """
    cluster, described = location.cluster, describe(location)
    remembered = attached_state(cluster, last) if last else None
    if not find_view(described) and (former := former_state(location, described.index) or remembered):
        state = former[1]
        _log.warning("%s leads to a new index, %s. Attaching to it.", location.name, described.index)
        new = Location(cluster, described.index)
        attach(new, state.settings, allow_pipeline=state.allow_pipeline, keep_versions=state.keep_versions)
    view = load_view(location)
    if view.settings.attached:
        former = pointed_state(location) or remembered
        if former and former[0] != view.index and former[1].settings.learned and not view.settings.learned:
            view = _inherit(location, view, former[1].settings)
        follow_name(location, view.index, remembered[0] if remembered else None)
    return view


def _inherit(location: Location, view: View, former: Settings) -> View:
    """Keep the learned weights for an index that was attached in the same way before the name moved to it."""
    if not view.settings.counts_like(former):
        _log.warning("%s counts other fields than the index before it. Run spsearch learn again.", view.index)
        return view
    measure = former.measure if view.settings.measure == "sp" else view.settings.measure
    settings = replace(view.settings, measure=measure, learned=former.learned)
    Lease(view.cluster, view.index).amend(lambda state: replace(state, settings=settings))
    return load_view(location)


def follow_name(location: Location, index: str | None, last: str | None = None) -> None:
    """Record that the name leads to this attached index, or to none, and clear its predecessors."""
    pointed = pointed_state(location)
    for former in {last, pointed[0] if pointed else None} - {index}:
        if former and _is_retired(location, former):
            _clear(location, former)
    point_at(location, index)


def _is_retired(location: Location, index: str) -> bool:
    """An index that still has another alias may be searched through it."""
    found = location.cluster.request("GET", f"/{index}", params={"filter_path": "*.aliases"}, allow=[404])
    return not found.get(index, {}).get("aliases")


def _clear(location: Location, index: str) -> None:
    try:
        drop_companion(location.cluster, index)
    except ServerError as refusal:
        if refusal.status != 403:
            raise
        _log.warning("The old companion stays. %s", refusal)
