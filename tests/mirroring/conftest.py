import uuid
from contextlib import contextmanager

import pytest

from tests.mirroring.support import Site, only_reads
from tests.support.proxy import Proxy


@contextmanager
def _site(url, tmp_path):
    with Proxy(url, intercept=only_reads) as proxy:
        site = Site(f"{url}/m{uuid.uuid4().hex[:12]}", proxy, tmp_path / "mirror")
        try:
            yield site
        finally:
            for index in site.opened:
                index.close()
            site.rest("DELETE", f"{site.name}*?expand_wildcards=all")


@pytest.fixture
def each_site(each_server, tmp_path):
    """On every server in turn."""
    with _site(each_server, tmp_path) as made:
        yield made


@pytest.fixture
def site(server_url, tmp_path):
    """On the default server alone, for what depends on the client."""
    with _site(server_url, tmp_path) as made:
        yield made
