"""Where the `spsearch` command starts. A plain `like` or `index` takes a short cut: scripts run them often.

Loading every command and building typer's parser takes several times as long as the search. So their
arguments are read here, from the same declarations. Help, and anything unusual or wrong, is left to typer.
"""

import gc
import inspect
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from typer.models import OptionInfo

from spsearch.cli.ending import run
from spsearch.cli.like import like
from spsearch.cli.options import with_option_groups

_YOUNG_OBJECTS = 100_000  # Between collections. Listing 10,000 files makes about as many.


def main() -> None:
    name, *words = sys.argv[1:] or [""]
    command = _with_short_cut(name)
    if command and (given := plain_arguments(command, words)) is not None:
        # Collecting would mostly walk the modules. A search is about to end, and can do without.
        gc.freeze()
        gc.set_threshold(0 if name == "like" else _YOUNG_OBJECTS)
        run(lambda: command(**given))
        gc.freeze()
        if name == "like":  # Its output is flushed and its index closed. Unloading would add a tenth.
            os._exit(0)
    else:
        from spsearch.cli import main as every_command

        every_command.main()


def _with_short_cut(name: str) -> Callable[..., None] | None:
    if name == "index":
        from spsearch.cli.documents import index

        return with_option_groups(index)
    return with_option_groups(like) if name == "like" else None


def plain_arguments(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """Read a target, files and flags, where no number has a limit. Return None unless plainly right."""
    parameters, flags = inspect.signature(command).parameters, {}
    for name, parameter in parameters.items():
        kind, info = get_args(parameter.annotation)
        if isinstance(info, OptionInfo):
            # In an annotation, typer takes the first flag in the place of a default.
            flag = info.default if isinstance(info.default, str) else "--" + name.replace("_", "-")
            flags[flag] = name, get_args(kind)[0] if type(None) in get_args(kind) else kind
    given, targets, rest = {name: parameters[name].default for name, _ in flags.values()}, [], iter(words)
    try:
        for word in rest:
            if not word.startswith("-"):
                targets.append(word)
                continue
            name, kind = flags[word]
            if get_origin(kind) is list:
                given[name] = [*(given[name] or ()), _value(get_args(kind)[0], next(rest))]
            else:
                given[name] = kind is bool or _value(kind, next(rest))
        if "files" in parameters:
            given["files"], targets = [Path(word) for word in targets[1:]] or None, targets[:1]
        (given["target"],) = targets
    except (KeyError, StopIteration, ValueError):
        return None
    return given


def _value(kind: Any, word: str) -> Any:
    if get_origin(kind) is Literal and word in get_args(kind):
        return word
    if kind in (str, Path) or (kind in (int, float) and word.isascii() and word.replace(".", "").isdigit()):
        return kind(word)
    raise ValueError
