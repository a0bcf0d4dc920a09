"""The parts of a role."""

import json
import re
from pathlib import Path

_PAGE = Path(__file__).resolve().parents[2] / "docs" / "connections.md"
# Each row of the page's table adds to those above it.
_ROWS = ["query", "mirror, `info`, `verify`", "write, `sync`", "create, `attach`, `detach`"]
_NEEDS = {job: _ROWS[: n + 1] for n, job in enumerate(["query", "mirror", "sync", "attach"])}


def grant(indices, *actions, documents=None, hidden=(), masked=()):
    """Allow actions on one pattern or several. `documents` is a query for what the user may see."""
    entry = {
        "index_patterns": [indices] if isinstance(indices, str) else list(indices),
        "allowed_actions": list(actions),
        "fls": [f"~{field}" for field in hidden],
        "masked_fields": list(masked),
    }
    return entry | ({"dls": json.dumps(documents)} if documents else {})


def least(job):
    """The index and the cluster privileges that docs/connections.md lists for a job, read from the page."""
    return _column(job, 1), _column(job, 2)


def least_on_elasticsearch(job):
    return _column(job, 3)


def _column(job, number):
    rows = [line.split("|")[1:-1] for line in _PAGE.read_text().splitlines() if line.startswith("| ")]
    table = {cells[0].strip(): cells for cells in rows}
    return [name for row in _NEEDS[job] for name in re.findall(r"`(.+?)`", table[row][number])]


def user_for(secured, job, *, without=None, **rules):
    """A user with just the documented privileges. The rules are `grant`'s, and cover the index alone."""
    index, cluster = ([name for name in names if name != without] for names in least(job))
    grants = [grant(f"{secured.name}*", *index, **rules)]
    if job != "mirror":
        grants.append(grant(f"spsearch.{secured.name}*", *index))
    return secured.user(*grants, cluster=cluster)
