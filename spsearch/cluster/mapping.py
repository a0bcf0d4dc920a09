"""QuerySet about an index's mapping."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError, UsageError
from spsearch.model.settings import is_own

_TEXT_TYPES = ("text", "match_only_text", "search_as_you_type", "annotated_text")
_TYPES_WITH_TERMS = (*_TEXT_TYPES, "keyword")  # What more_like_this reads.


class Mapping:
    def __init__(self, index: str, mappings: Json) -> None:
        self.index, self.raw = index, mappings
        self.fields = dict(_flatten(mappings, "", None))
        """By full path. Each also has `source`, its path in `_source`, and `nested` if it is in one."""
        self._copied_to: dict[str, list[str]] = {}
        for found in self.fields.values():
            targets = found.get("copy_to", [])
            for target in [targets] if isinstance(targets, str) else targets:
                self._copied_to.setdefault(target, []).append(found["source"])

    @property
    def requires_routing(self) -> bool:
        return bool(self.raw.get("_routing", {}).get("required"))

    @property
    def has_source(self) -> bool:
        return bool(self.raw.get("_source", {}).get("enabled", True))

    @property
    def timestamp_field(self) -> str | None:
        """In a data stream's index, the field that every document must have. Any other index has none."""
        rule = self.raw.get("_data_stream_timestamp", {})
        return rule.get("timestamp_field", {}).get("name", "@timestamp") if rule.get("enabled") else None

    def field(self, name: str) -> Json:
        """Return a field's options, or those of a field alias's target. An unmapped field has none."""
        return self.fields.get(self.resolved(name), {})

    def text_source_paths(self, text_field: str) -> list[str]:
        """Return the paths in `_source` that feed a text field: its own, and those copied to it."""
        found = self._checked_field(text_field)
        if found.get("type") not in _TEXT_TYPES:
            raise UsageError(
                f"{text_field!r} in {self.index} has the type {found.get('type', 'object')}. "
                f"Name a text field ({self.text_fields_hint()})."
            )
        return self.source_paths(text_field)

    def source_paths(self, name: str) -> list[str]:
        """As `text_source_paths`, for a field of any type. One that is not mapped has only its own path."""
        own = self.field(name).get("source", name)
        return [own, *self._copied_to.get(own, ())]

    def resolved(self, name: str) -> str:
        """Return the field that a field alias stands for, or else the same name."""
        found = self.fields.get(name, {})
        return str(found["path"]) if found.get("type") == "alias" else name

    def has_terms(self, name: str) -> bool:
        """Whether the server has terms for the field, outside any nested document."""
        found = self.field(name)
        return found.get("type") in _TYPES_WITH_TERMS and not found["nested"] and found.get("index", True)

    def in_source(self, name: str) -> bool:
        """Whether `_source` keeps everything that feeds the field."""
        rules = self.raw.get("_source", {})
        return self.has_source and all(
            _covers(rules.get("includes") or ["*"], path) and not _covers(rules.get("excludes", []), path)
            for path in self.source_paths(name)
        )

    def is_stored(self, name: str) -> bool:
        """Whether the server can give a document's terms for the field without `_source`."""
        found = self.field(name)
        return bool(found.get("store")) or found.get("term_vector", "no") != "no"

    def exact_field(self, name: str) -> str:
        """Return the field that compares whole values: this one, or the keyword under a text field."""
        name = self.resolved(name)
        found = self._checked_field(name)
        if found.get("type") not in _TEXT_TYPES:
            return name
        for child, options in found.get("fields", {}).items():
            if options.get("type") == "keyword":
                return f"{name}.{child}"
        raise UsageError(
            f"{name!r} in {self.index} is analysed text, which where cannot compare whole. "
            "Give a match query as the filter instead."
        )

    def _checked_field(self, name: str) -> Json:
        if not (found := self.field(name)):
            raise NotFoundError(
                f"{self.index} has no field {name!r} (its text fields are {self.text_fields_hint()}). "
                "Check the name."
            )
        if found["nested"]:
            raise UsageError(
                f"{name!r} in {self.index} is inside the nested field {found['nested']!r}, which spsearch "
                "cannot read. Use a field outside it."
            )
        return found

    def text_fields_hint(self) -> str:
        """Return the names of some text fields, for an error message."""
        names = [n for n, f in self.fields.items() if f.get("type") in _TEXT_TYPES and not is_own(n)]
        return ", ".join(names[:20]) or "none"


def _covers(patterns: list[str], path: str) -> bool:
    """A rule for an object holds for everything in it."""
    return any(fnmatchcase(path, pattern) or fnmatchcase(path, f"{pattern}.*") for pattern in patterns)


def _flatten(node: Json, prefix: str, nested: str | None) -> Iterator[tuple[str, Json]]:
    for name, field in node.get("properties", {}).items():
        path = prefix + name
        yield path, field | {"source": path, "nested": nested}
        for child, options in field.get("fields", {}).items():
            yield f"{path}.{child}", options | {"source": path, "nested": nested}
        yield from _flatten(field, path + ".", path if field.get("type") == "nested" else nested)
