"""Which text fields a clause is about, where those are fixed: on an attached index, or in a user's mirror."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.mlt.parameters import Clause
from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import Json
from spsearch.model.documents import TermVector
from spsearch.model.settings import Settings, is_own

_TEXTS = ("text", "match_only_text", "search_as_you_type", "annotated_text")
_IGNORED = (None, "object", "nested")  # The server passes over these, as over a name that it does not know.

FieldPaths = dict[str, list[str]]
"""Text fields of the index, each with the paths in `_source` of its text."""


class Choice(NamedTuple):
    fields: FieldPaths
    """Those of the counted fields that a clause names. If there are none, it is left to the server."""
    warning: str | None = None
    """How they differ from what the clause asked for."""


def choose(counted: FieldPaths, mapped: Json, settings: Settings, clause: Clause) -> Choice:
    """`counted` are the fields whose terms we rank by, and `mapped` are all the fields of the index."""
    if clause.fields is None:
        return Choice(counted)
    weights = dict(weighted.partition("^")[::2] for weighted in clause.fields)
    asked = set()
    for pattern in weights:
        matching = [name for name in mapped if fnmatchcase(name, pattern)] if "*" in pattern else [pattern]
        for name in (mapped.get(name, {}).get("path", name) for name in matching if not is_own(name)):
            kind = mapped.get(name, {}).get("type")
            if kind in (*_TEXTS, "keyword"):
                asked.add(name)
            elif kind not in _IGNORED and "*" not in pattern and clause.fail_on_unsupported_field:
                raise Fallback(f"One of the clause's fields has the type {kind}.")

    # A multi-field, or the source of a copy_to, has the same text as a counted field, and so stands for it.
    sources = {mapped[name]["source"] for name in asked - set(counted) if mapped[name]["type"] in _TEXTS}
    found: FieldPaths = {}
    for name, paths in counted.items():
        # The first path is the field's own. A copy_to target seldom has text there, so its sources suffice.
        if name in asked or paths[0] in sources or (paths[1:] and sources.issuperset(paths[1:])):
            found[name] = paths
        elif some := [path for path in paths if path in sources]:
            found[name] = some
    spelled = ", ".join(settings.spelled_fields)
    if not found:
        warning = f"fields has none of [{spelled}], so the built-in ranking was used for the clause."
    elif found != counted:
        warning = f"Hits match in [{', '.join(paths_of(found))}], and are scored on all of [{spelled}]."
    elif asked != set(counted):
        warning = f"fields differs from what is counted in this index, so [{spelled}] was used."
    elif any(weights.values()) and set(clause.fields) != set(settings.spelled_fields):
        warning = f"The weights of an index are fixed, so [{spelled}] was used."
    else:
        warning = None
    return Choice(found, warning)


def paths_of(fields: FieldPaths) -> list[str]:
    return list(dict.fromkeys(path for paths in fields.values() for path in paths))


def subset_filter(fields: FieldPaths, examples: Sequence[TermVector], settings: Settings) -> Json:
    """Return a filter for the documents that match in just these fields."""
    passing = [{"bool": {"should": [{"exists": {"field": path}} for path in paths_of(fields)]}}]
    if settings.attached:  # With an analyzer of our own, the server's terms for these fields are not ours.
        terms = sorted(set[str]().union(*examples))
        passing.append({"bool": {"should": [any_of(name, terms) for name in fields]}})
    return {"bool": {"filter": passing}}
