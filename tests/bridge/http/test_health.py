"""What the bridge tells an operator about an index that it no longer ranks."""

import spsearch
from tests.bridge.support import TEXT, mlt, warnings_of
from tests.support.rest import Rest
from tests.support.waiting import eventually


def test_an_index_with_role_in_its_name_is_reported_whoever_meets_the_fault(news, server_url):
    name, rest, body = f"{news.name}-user-role", Rest(server_url), {"query": mlt(fields=["text"])}
    rest.load(name, {"1": {"text": TEXT}})
    try:
        with spsearch.attach(f"{server_url}/{name}", "text") as index:
            assert (
                news.bridge.post(name, body, headers={"cookie": "first"}).headers["spsearch-plan"]
                != "builtin"
            )
            index.detach()
        assert name in warnings_of(news.bridge.post(name, body, headers={"cookie": "second"}))
        eventually(lambda: f"'{name}' is no longer ranked" in news.bridge.log)
    finally:
        rest.drop(name)
