"""OpenSearch with its security plugin. SPSEARCH_TEST_SECURED_URL can name a running one, with its login."""

import os
import uuid

import pytest
from urllib3.util import parse_url

from spsearch.node import Node
from spsearch.node.recipes import SECURED
from tests.support.served import Served
from tests.support.servers import require_tools

_API = "_plugins/_security/api"


class Secured(Served):
    """An unused index name as the administrator sees it, and a way to make other users."""

    def __init__(self, target, shards):
        super().__init__(target)
        self.shards = shards
        self.anonymous = parse_url(self.url)._replace(auth=None).url
        self.users = []

    def existing(self, texts, mappings=None):
        super().existing(texts, mappings, number_of_shards=self.shards)

    def user(self, *grants, cluster=()):
        """The same index as a new user sees it. Each grant is an entry of a role's `index_permissions`."""
        name, password = f"u{uuid.uuid4().hex[:12]}", f"Pw-{uuid.uuid4().hex}"
        self.users.append(name)
        role = {"cluster_permissions": list(cluster), "index_permissions": list(grants)}
        self.rest("PUT", f"{_API}/roles/{name}", role)
        self.rest(
            "PUT", f"{_API}/internalusers/{name}", {"password": password, "opendistro_security_roles": [name]}
        )
        return Served(f"{parse_url(self.url)._replace(auth=f'{name}:{password}').url}/{self.name}")

    def forget_users(self):
        for name in self.users:
            for kind in ("internalusers", "roles"):
                self.rest("DELETE", f"{_API}/{kind}/{name}", ok=(404,))


@pytest.fixture(scope="session")
def secured_url():
    """The node's URL, with the administrator's name and password."""
    if url := os.environ.get("SPSEARCH_TEST_SECURED_URL"):
        yield url.rstrip("/")
        return
    require_tools(SECURED)
    with Node(SECURED) as node:
        yield node.url


@pytest.fixture(scope="module", params=[1, 3], ids="{}-shards".format)
def shards(request):
    """A search of one shard takes other paths through the server and its security than one of several."""
    return request.param


@pytest.fixture
def secured(secured_url, new_target, shards):
    index = Secured(new_target(secured_url), shards)
    yield index
    index.forget_users()
