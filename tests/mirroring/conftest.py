import uuid
from contextlib import closing, contextmanager

import pytest

from tests.mirroring.support import Site, only_reads
from tests.support.proxy import Proxy


@contextmanager
def _site(url, tmp_path):
    target, folder = f"{url}/m{uuid.uuid4().hex[:12]}", tmp_path / "mirror"
    with Proxy(url, intercept=only_reads) as proxy, closing(Site(target, proxy, folder)) as made:
        yield made


@pytest.fixture
def each_site(each_mirrorable_server, tmp_path):
    """On every server in turn."""
    with _site(each_mirrorable_server, tmp_path) as made:
        yield made


@pytest.fixture
def each_stemming_site(each_server, tmp_path):
    """On the servers that have the language analyzers, which the tests' Elasticsearch 8 and 9 lack."""
    with _site(each_server, tmp_path) as made:
        yield made


@pytest.fixture
def site(server_url, tmp_path):
    """On the default server alone, for what depends on the client."""
    with _site(server_url, tmp_path) as made:
        yield made


@pytest.fixture
def elasticsearch_site(each_new_elasticsearch, tmp_path):
    """On Elasticsearch 8 and 9, for what only they have."""
    with _site(each_new_elasticsearch, tmp_path) as made:
        yield made
