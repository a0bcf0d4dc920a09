"""Decides whether a mirror may rank a search: it must be ready, and the caller may read all that it uses."""

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mirrors.pool import Pool
from spsearch.bridge.mirrors.view import MirrorView
from spsearch.bridge.mirrors.worker import MirrorWorker, State
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.ranking.access import Access, IndexField, Visible
from spsearch.ranking.measures import MEASURES

_NOT_READY: dict[State, str] = {
    "building": "The mirror is being built.",
    "rebuilding": "The mirror is being built again, for a new index.",
    "incomplete": "The mirror does not hold what the cluster shows. The bridge's log says why.",
    "failed": "The mirror cannot be built. The bridge's log says why.",
    "too_large": "The mirror does not fit in the disk that mirrors may take. Raise --max-disk.",
}


def permit(
    access: Access, pool: Pool, worker: MirrorWorker, names: str, measure: str | None, warnings: list[str]
) -> tuple[MirrorView, Visible]:
    """Raise `Fallback` unless the mirror may rank a search of these names. Confirm the view afterwards."""
    if not (view := worker.view()):
        raise not_ready(worker.state({}))
    settings = view.settings
    signal_fields = settings.signal_fields if MEASURES[measure or view.measure].needs_weights else ()
    used, empty = _fields_used(view, signal_fields)
    visible = access.visible(names, frozenset(name for _, name in used).union(settings.text_fields))
    searched = {
        index: each.uuid for index, each in pool.indices[worker.name].items() if index in visible.indices
    }
    if (state := worker.state(searched)) in _NOT_READY:
        raise not_ready(state)
    # An index that has none of the text fields can have no hit, so it need not be mirrored.
    with_text = {index for index, name in visible.fields if name in settings.text_fields}
    if with_text - view.uuids.keys() or not visible.indices & view.uuids.keys():
        why = f"The mirror of {worker.name} does not hold every index that is searched."
        raise Fallback(why, Reason.NOT_READY)
    described = {index: each.described for index, each in view.extractors.items()}
    access.check(visible, described, frozenset(each for each in used if each[0] in visible.indices), empty)
    if not view.searchable:
        why = "The fields have no terms, or they are masked for the mirror's credentials."
        raise Fallback(why, Reason.NOT_READY)
    if signal_fields and view.lacks_signals:
        warnings.append(
            f"[{NAME}] The mirror is still copying the signals' fields, so they do not count yet."
        )
    if state == "behind":
        warnings.append(f"[{NAME}] The mirror is {worker.lag or 0:,.0f} s behind. The bridge's log says why.")
    return view, visible


def not_ready(state: State) -> Fallback:
    reason = Reason.CAPACITY if state == "too_large" else Reason.NOT_READY
    return Fallback(_NOT_READY.get(state, _NOT_READY["building"]), reason)


def _fields_used(
    view: MirrorView, signal_fields: tuple[str, ...]
) -> tuple[frozenset[IndexField], frozenset[IndexField]]:
    """Return the fields that a ranking by the mirror reads, and those of them in which it has no value."""
    settings, counted, filled = view.settings, set[IndexField](), set[IndexField]()
    for index, extractor in view.extractors.items():
        for name in settings.text_fields:
            # Our own analyzer reads `_source`, so what matters then is the fields that the text is in.
            paths = extractor.described.mapping.feeds(name) if settings.analyzer else [name]
            if (index, name) in view.filled:
                filled.update((index, path) for path in paths)
            elif name not in extractor.faults:
                counted.update((index, path) for path in paths)
        if extractor.counted:
            filled.update((index, name) for name in signal_fields)
    return frozenset(counted | filled), frozenset(counted - filled)
