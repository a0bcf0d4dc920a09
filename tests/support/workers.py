"""A pytest plugin that shares the tests among pytest-xdist's workers, so that each server starts once."""

import pytest

from tests.support.servers import CHOSEN, DEFAULT, SECURED_ELASTICSEARCH


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_server_of(item) or item.path.stem))


def _server_of(item):
    if "secured_url" in item.fixturenames:
        return "secured"
    if "secured_elasticsearch_url" in item.fixturenames:
        return SECURED_ELASTICSEARCH
    chosen = item.callspec.params.values() if hasattr(item, "callspec") else ()
    named = next((value for value in chosen if isinstance(value, str) and value in CHOSEN), None)
    asks_late = any(isinstance(value, str) and value == "server" for value in chosen)
    return named or (DEFAULT if asks_late or "server_url" in item.fixturenames else None)
