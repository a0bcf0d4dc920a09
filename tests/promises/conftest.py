import os
from functools import cache

import pytest

from tests.promises import released


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """Return a function that gives the folder of the release that wrote a format."""

    @cache
    def folder(format):
        made, commit = tmp_path_factory.mktemp("released"), released.COMMITS[format]
        if not released.check_out(commit, made):
            reason = f"this copy of the project lacks commit {commit}; clone it with its history"
            pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
        return made

    return folder


@pytest.fixture(scope="session")
def run_released(checkout):
    """Return a function that runs Python with these arguments on the release that wrote a format."""
    return lambda *arguments, format=1: released.run(checkout(format), *arguments)
