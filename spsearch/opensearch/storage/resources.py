"""Loads the files in painless/ and index_templates/."""

from functools import cache
from pathlib import Path
from typing import Any

import orjson


@cache
def painless(*names: str) -> str:
    """Join scripts, without comments and indentation, since the source travels with every query."""
    return "\n".join(line for name in names for line in _lines("painless", f"{name}.painless"))


def template(name: str) -> dict[str, Any]:
    loaded: dict[str, Any] = orjson.loads("".join(_lines("index_templates", f"{name}.jsonc")))
    return loaded


def _lines(folder: str, name: str) -> list[str]:
    here = Path(__file__).resolve().parents[1]
    root = here if (here / folder).is_dir() else here.parents[1]  # A wheel, or else a checkout.
    lines = map(str.strip, (root / folder / name).read_text(encoding="utf-8").splitlines())
    return [line for line in lines if line and not line.startswith("//")]
