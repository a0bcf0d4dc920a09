"""Pauses an index's periodic refresh during its first load.

Nothing can be scored until that load ends. Each refresh meanwhile would write a small segment, which
costs a merge at once, and a look-up for every term of every later query.
"""

from spsearch.cluster.requests import WRITE_PATIENCE
from spsearch.opensearch.storage.view import View

# An unusual value, and not "-1", so that after a crash the next writer knows that the pause is ours.
PAUSE = "601s"


def pause(view: View) -> bool:
    """Return whether it is paused. An interval that the user chose stays."""
    first = not view.settings.attached and not view.state.totals.documents
    return is_paused(view) or (first and "refresh_interval" not in view.options and _set(view, PAUSE))


def is_paused(view: View) -> bool:
    return view.options.get("refresh_interval") == PAUSE


def resume(view: View) -> None:
    _set(view, None)


def _set(view: View, interval: str | None) -> bool:
    """Return False if the writer may not change settings."""
    path, body = f"/{view.index}/_settings", {"refresh_interval": interval}
    return bool(view.cluster.request("PUT", path, body, allow=[403], patience=WRITE_PATIENCE))
