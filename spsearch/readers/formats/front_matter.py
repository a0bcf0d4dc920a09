"""A note's front matter, in YAML or TOML, as fields."""

import re
import tomllib
from collections import Counter
from typing import Any

from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.readers.formats.typed_values import json_value

_LITERALS = {"true": True, "false": False, "null": None, "~": None, "": None}
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d{0,14}[1-9])?", re.ASCII)
_LINE = re.compile(r"""^(\w[\w .-]*?)[ \t]*[:=][ \t]*(.*)$""", re.M)
_MAX_VALUES = 100_000  # YAML's aliases can make billions out of a few lines.
_SAFE_FOR_C = 4096  # Characters. So few cannot nest deeply enough to overflow the C parser's stack.


def front_matter_fields(block: str, *, toml: bool) -> Document:
    """Note tools forgive what their parsers refuse, such as a colon in a title. Then each line is a field."""
    try:
        fields = json_value(tomllib.loads(block)) if toml else _yaml(block)
    except (ValueError, RecursionError):
        fields = None
    if isinstance(fields, dict):
        return fields
    return {name: value.strip().strip("\"'") for name, value in _LINE.findall(block)}


def _yaml(block: str) -> Any:
    import yaml

    loader = yaml.CBaseLoader if yaml.__with_libyaml__ and len(block) <= _SAFE_FOR_C else yaml.BaseLoader
    try:
        root = yaml.compose(block, loader)
    except yaml.YAMLError:
        return None
    return root and _value(root, Counter())


def _value(node: Any, used: Counter[str]) -> Any:
    """Keep what was typed: YAML itself would read `no` as false, and `1.10` and `007` as other numbers."""
    used["values"] += 1
    used["characters"] += len(node.value) if node.id == "scalar" else 0
    if used["values"] > _MAX_VALUES or used["characters"] > MAX_DOCUMENT_BYTES:
        raise ValueError
    if node.id == "mapping":
        if any(key.id != "scalar" for key, _ in node.value):  # A template's {{date}}.
            return None
        used["characters"] += sum(len(key.value) for key, _ in node.value)
        return {key.value: _value(value, used) for key, value in node.value}
    if node.id == "sequence":
        return [_value(element, used) for element in node.value]
    if node.style:
        return node.value
    if number := _NUMBER.fullmatch(node.value):
        return float(node.value) if number[2] else int(node.value)
    return _LITERALS.get(node.value.lower(), node.value)
