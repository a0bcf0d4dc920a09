from contextlib import ExitStack

import pytest

from tests.support import servers


def test_the_environment_chooses_the_servers():
    assert list(servers.chosen_servers({})) == [
        "default",
        "opensearch-3.9",
        "elasticsearch-7.10",
        "elasticsearch-8.19",
        "elasticsearch-9.1",
        "elasticsearch-8.19-secured",
    ]
    url = "http://127.0.0.1:9200"
    assert servers.chosen_servers({"SPSEARCH_TEST_URL": f"{url}/"}) == {"default": url}
    narrowed = {"SPSEARCH_TEST_SERVERS": f"elasticsearch-9.1={url}, default"}
    assert servers.chosen_servers(narrowed) == {"default": "", "elasticsearch-9.1": url}
    with pytest.raises(pytest.UsageError, match="names solr"):
        servers.chosen_servers({"SPSEARCH_TEST_SERVERS": "solr"})


@pytest.mark.parametrize(
    ("name", "ci", "outcome"),
    [("default", "", pytest.fail), ("opensearch-3.9", "", pytest.skip), ("opensearch-3.9", "1", pytest.fail)],
)
def test_only_an_extra_server_outside_ci_may_be_skipped(monkeypatch, tmp_path, name, ci, outcome):
    monkeypatch.delenv("SPSEARCH_TEST_URL", raising=False)
    monkeypatch.delenv("SPSEARCH_TEST_SERVERS", raising=False)
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none")
    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(servers, "missing_tools", lambda *_: ["Java"])
    # Both are caught, or a wrong skip would skip this test.
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match="Java") as raised:
        servers.start_server(name, ExitStack())
    assert raised.type is outcome.Exception
