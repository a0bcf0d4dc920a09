"""A first load pauses the index's periodic refresh, and leaves the setting as it found it."""

import pytest

import spsearch
from spsearch.cluster import bulk
from spsearch.opensearch.writing.transaction import PAUSED_REFRESH
from tests.support.oracle import as_documents, assert_as_fresh_build, random_texts
from tests.support.proxy import Proxy, Reply

TEXTS = random_texts(40)


@pytest.fixture(autouse=True)
def small_requests(monkeypatch):
    monkeypatch.setattr(bulk, "MOST_ITEMS", 15)


def interval(served):
    return served.rest("GET", f"{served.name}/_settings")[served.name]["settings"]["index"].get(
        "refresh_interval"
    )


def load(served, index):
    """Add the texts, and return the interval as it was near their end."""
    seen = []

    def documents():
        yield from as_documents(TEXTS)
        seen.append(interval(served))

    index.add(documents())
    return seen[0]


def test_a_first_load_pauses_refreshes_and_a_later_one_does_not(served):
    index = spsearch.create(served.target)
    assert (load(served, index), interval(served)) == (PAUSED_REFRESH, None)
    assert_as_fresh_build(index, TEXTS)
    assert load(served, index) is None


def test_an_interval_that_the_user_chose_stays(default):
    index = spsearch.create(default.target)
    default.rest("PUT", f"{default.name}/_settings", {"refresh_interval": "5s"})
    assert (load(default, index), interval(default)) == ("5s", "5s")


def test_an_applications_index_is_never_paused(default):
    default.existing({}, {"properties": {"text": {"type": "text"}}})
    assert load(default, spsearch.attach(default.target, "text")) is None


def test_the_next_sync_ends_the_pause_of_a_load_that_failed(default):
    index = spsearch.create(default.target)

    def refuse_refreshes(request, forward):
        return Reply(400, {"error": "no"}) if "_refresh" in request.path else forward()

    with Proxy(default.url, intercept=refuse_refreshes) as proxy, pytest.raises(spsearch.ServerError):
        load(default, spsearch.open(default.through(proxy)))
    assert interval(default) == PAUSED_REFRESH
    index.sync(recount=False)
    assert interval(default) is None
    assert_as_fresh_build(index, TEXTS)


def test_a_writer_who_may_not_change_settings_loads_without_a_pause(default):
    def forbid_settings(request, forward):
        refusal = {"error": {"type": "security_exception"}, "status": 403}
        return Reply(403, refusal) if "_settings" in request.path else forward()

    with Proxy(default.url, intercept=forbid_settings) as proxy:
        assert load(default, spsearch.create(default.through(proxy))) is None
    assert len([request for request in proxy.requests if "_settings" in request.path]) == 1
    assert_as_fresh_build(spsearch.open(default.target), TEXTS)
