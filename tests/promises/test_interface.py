"""Pins the public names, arguments and flags. A release may add lines to interface.txt, and drop none.

To add what is new: python -m tests.promises.test_interface > tests/promises/interface.txt
"""

import dataclasses
import inspect
from functools import partial
from pathlib import Path

import pytest
import typer

import spsearch
import spsearch.node
import spsearch.readers
import spsearch.sklearn
from spsearch.cli.main import app
from spsearch.index.runner import QueryRunner
from tests.promises.released import COMMITS

INTERNAL = {
    "Index.plan",
    "Index.__init__",
    "readers.Reader.read",
    "readers.Reader.pass_over",
    "readers.Reader.recipe",
    "readers.Reader.links",
    "readers.Reader.is_intact",
    "readers.Reader.read_for",
}


def arguments(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self" and parameter.kind not in (
            parameter.VAR_KEYWORD,
            parameter.VAR_POSITIONAL,
        ):
            place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else position
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            yield f"{name}({place}: {parameter.name}{default})"


def members(name, value):
    if not inspect.isclass(value):
        yield from arguments(name, value)
        return
    yield f"{name} is a {', '.join(base.__name__ for base in value.__bases__)}"
    if dataclasses.is_dataclass(value):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
    for member, inner in vars(value).items():
        own_init = member == "__init__" and not dataclasses.is_dataclass(value)
        if (own_init or not member.startswith("_")) and f"{name}.{member}" not in INTERNAL:
            if inspect.isfunction(inner):
                yield from arguments(f"{name}.{member}", inner)
            elif isinstance(inner, property):
                yield f"{name}.{member}"


def interface():
    for module in (spsearch, spsearch.node, spsearch.sklearn):
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}".removeprefix("spsearch."), getattr(module, name))
    yield from members("readers.Reader", spsearch.readers.Reader)
    yield from arguments("options of like", partial(QueryRunner._parse, None))
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"spsearch {name} {flag}" for flag in parameter.opts)


def test_the_public_interface_is_the_promised_one():
    promised, present = (
        set(Path(__file__).with_name("interface.txt").read_text().splitlines()),
        set(interface()),
    )
    assert promised - present == set(), "programs written against a release would break"
    assert present - promised == set(), "new public names are promises: add them to interface.txt"


@pytest.mark.parametrize("format", COMMITS)
def test_all_that_a_release_promised_is_still_there(checkout, format):
    """Its own list is read from the history, so that writing interface.txt anew cannot drop a promise."""
    promised = (checkout(format) / "tests" / "promises" / "interface.txt").read_text().splitlines()
    assert len(promised) > 400
    assert set(promised) - set(interface()) == set()


if __name__ == "__main__":
    print(*sorted(set(interface())), sep="\n")
