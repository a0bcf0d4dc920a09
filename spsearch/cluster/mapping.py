"""Questions about an index's mapping."""

from collections.abc import Iterator

from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError, UsageError
from spsearch.model.settings import is_own

_TEXT_TYPES = ("text", "match_only_text", "search_as_you_type", "annotated_text")


class Mapping:
    def __init__(self, index: str, mappings: Json) -> None:
        self.index, self.raw = index, mappings
        self.fields = dict(_flatten(mappings, "", None))
        """By full path. Each also has `source`, its path in `_source`, and `nested` if it is in one."""

    @property
    def requires_routing(self) -> bool:
        return bool(self.raw.get("_routing", {}).get("required"))

    def sources(self, text_field: str) -> list[str]:
        """Return the paths in `_source` that feed a text field: its own, and those copied to it."""
        found = self._field(text_field)
        if found.get("type") not in _TEXT_TYPES:
            raise UsageError(
                f"{text_field!r} in {self.index} has the type {found.get('type', 'object')}. "
                f"Name a text field ({self._text_fields()})."
            )
        paths = [found["source"]]
        for path, other in self.fields.items():
            targets = other.get("copy_to", [])
            if found["source"] in ([targets] if isinstance(targets, str) else targets):
                paths.append(self._field(path)["source"])
        return paths

    def exact_field(self, name: str) -> str:
        """Return the field that compares whole values: this one, or the keyword under a text field."""
        found = self._field(name)
        if found.get("type") not in _TEXT_TYPES:
            return name
        for child, options in found.get("fields", {}).items():
            if options.get("type") == "keyword":
                return f"{name}.{child}"
        raise UsageError(
            f"{name!r} in {self.index} is analysed text, which where cannot compare whole. "
            "Give a match query as the filter instead."
        )

    def _field(self, name: str) -> Json:
        if name not in self.fields:
            raise NotFoundError(
                f"{self.index} has no field {name!r} (its text fields are {self._text_fields()}). "
                "Check the name."
            )
        found = self.fields[name]
        if found.get("nested"):
            raise UsageError(
                f"{name!r} in {self.index} is inside the nested field {found['nested']!r}, which spsearch "
                "cannot read. Use a field outside it."
            )
        return self._field(found["path"]) if found.get("type") == "alias" else found

    def _text_fields(self) -> str:
        names = [n for n, f in self.fields.items() if f.get("type") in _TEXT_TYPES and not is_own(n)]
        return ", ".join(names[:20]) or "none"


def _flatten(node: Json, prefix: str, nested: str | None) -> Iterator[tuple[str, Json]]:
    for name, field in node.get("properties", {}).items():
        path = prefix + name
        yield path, field | {"source": path, "nested": nested}
        for child, options in field.get("fields", {}).items():
            yield f"{path}.{child}", options | {"source": path, "nested": nested}
        yield from _flatten(field, path + ".", path if field.get("type") == "nested" else nested)
