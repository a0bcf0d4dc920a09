"""Pauses an index's periodic refresh during its first load.

Nothing can be scored until that load ends. Each refresh meanwhile would write a small segment, which
costs a merge at once, and a look-up for every term of every later query.
"""

from spsearch.opensearch.link import WRITE_PATIENCE
from spsearch.opensearch.site import Site

# Not "-1": an odd value tells the writer after a crash that the pause is ours to end.
PAUSE = "601s"


def pause(site: Site) -> bool:
    """Return whether it is paused. An interval that the user chose stays."""
    first = not site.settings.attached and not site.state.totals.documents
    return is_paused(site) or (first and "refresh_interval" not in site.options and _set(site, PAUSE))


def is_paused(site: Site) -> bool:
    return site.options.get("refresh_interval") == PAUSE


def resume(site: Site) -> None:
    _set(site, None)


def _set(site: Site, interval: str | None) -> bool:
    """A writer who may not change settings goes without."""
    path, body = f"/{site.index}/_settings", {"refresh_interval": interval}
    return bool(site.link.request("PUT", path, body, allow=[403], patience=WRITE_PATIENCE))
