"""Which requests count as coming from one caller."""

import pytest

from spsearch import UsageError
from spsearch.bridge.caller import CALLER, identity, ignore_headers

LOGIN = {"authorization": "Basic YTpi"}


def identity_of(headers):
    token = CALLER.set(list(headers.items()))
    try:
        return identity()
    finally:
        CALLER.reset(token)


@pytest.fixture(autouse=True)
def defaults_afterwards():
    yield
    ignore_headers([])


@pytest.mark.parametrize(
    "name",
    ["sentry-trace", "baggage", "x-datadog-trace-id", "x-correlation-id", "traceparent", "x-b3-spanid"],
)
def test_a_tracing_header_makes_no_new_caller(name):
    assert identity_of(LOGIN | {name: "1"}) == identity_of(LOGIN | {name: "2"}) == identity_of(LOGIN)


@pytest.mark.parametrize("name", ["authorization", "cookie", "x-tenant", "b3-user", "baggage-owner"])
def test_any_other_header_may_name_a_user(name):
    assert identity_of(LOGIN | {name: "1"}) != identity_of(LOGIN | {name: "2"})


def test_users_can_name_more_headers():
    ignore_headers(["X-Shop-Trace", "x-span-*"])
    traced = {"x-shop-trace": "1", "x-span-id": "2", "baggage": "3"}
    assert (
        identity_of(LOGIN | traced) == identity_of(LOGIN) != identity_of(LOGIN | {"x-shop-trace-user": "a"})
    )


@pytest.mark.parametrize("pattern", ["Authorization", "cookie", "*", "x-*"])
def test_a_header_with_credentials_cannot_be_ignored(pattern):
    with pytest.raises(UsageError, match="says who is calling"):
        ignore_headers([pattern])
    assert identity_of(LOGIN) != identity_of({})
