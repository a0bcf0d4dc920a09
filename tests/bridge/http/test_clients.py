"""Unmodified clients, given only the bridge's URL."""

import json
import os
import shutil
import subprocess

import platformdirs
import pytest
from opensearchpy import OpenSearch, OpenSearchWarning, Search, helpers
from opensearchpy.helpers.query import MoreLikeThis

from tests.bridge.support import TEXT, mlt, ranked, scored

JS_CLIENT = "@opensearch-project/opensearch@3"
JS = """
const { Client } = require('@opensearch-project/opensearch');
const [node, index, query] = [process.argv[1], process.argv[2], JSON.parse(process.argv[3])];
(async () => {
  const client = new Client({ node, compression: 'gzip', suggestCompression: true });
  const one = await client.search({ index, body: { query } });
  const many = await client.msearch({ body: [{ index }, { query, size: 2 }] });
  const builtin = await client.search({ index, body: { query }, ranking: 'builtin' });
  const count = (await client.count({ index })).body.count;
  const plan = builtin.headers['spsearch-plan'];
  console.log(JSON.stringify({ one: one.body, warnings: one.warnings, many: many.body, plan, count }));
})();
"""


def require(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this needs {' and '.join(missing)}")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(params=[False, True], ids=["plain", "compressed"])
def client(request, news):
    client = OpenSearch(news.bridge.url, http_compress=request.param)
    yield client
    client.close()


def test_opensearch_py(news, client):
    wanted = news.index.like(text=TEXT, k=1000)
    with pytest.warns(OpenSearchWarning, match="min_term_freq is not needed"):
        assert ranked(client.search(index=news.name, body={"query": mlt(min_term_freq=1)})) == scored(
            wanted[:10]
        )
    replies = client.msearch(body=[{"index": news.name}, {"query": mlt(), "size": 2}])["responses"]
    assert ranked(replies[0]) == scored(wanted[:2])
    scanned = helpers.scan(client, {"query": mlt()}, index=news.name, size=100)
    assert {hit["_id"]: hit["_source"] for hit in scanned} == {hit.id: hit.document for hit in wanted}
    assert client.ping() and client.count(index=news.name)["count"] == len(news.index)
    assert client.search(index=news.name, body={"query": mlt(fields=["text"])}, params={"ranking": "builtin"})
    with pytest.warns(OpenSearchWarning, match="nobody"):
        assert not ranked(client.search(index=news.name, body={"query": mlt({"_id": "nobody"})}))


def test_the_python_dsl(news, client):
    search = Search(using=client, index=news.name).query(MoreLikeThis(like={"_id": "d007"}, fields=["text"]))
    response = search.filter("term", section="arts").source(["year"])[2:6].execute()
    wanted = news.index.like(id="d007", where={"section": "arts"}, offset=2, k=4)
    assert [(hit.meta.id, hit.meta.score) for hit in response] == scored(wanted)
    assert [hit.to_dict() for hit in response] == [{"year": hit.document["year"]} for hit in wanted]


def test_the_javascript_client(news):
    require("node", "npm")
    folder = platformdirs.user_cache_path("spsearch", ensure_exists=True) / "javascript-client"
    if not (folder / "node_modules" / ".package-lock.json").exists():  # npm writes it last.
        run("npm", "install", "--prefix", folder, "--no-audit", "--no-fund", "--ignore-scripts", JS_CLIENT)
    query = json.dumps(mlt(fields=["text"], min_doc_freq=1))
    got = json.loads(run("node", "-e", JS, news.bridge.url, news.name, query, cwd=folder))
    wanted = news.index.like(text=TEXT)
    assert ranked(got["one"]) == scored(wanted)
    assert ranked(got["many"]["responses"][0]) == scored(wanted[:2])
    assert "min_doc_freq is not needed" in got["warnings"][0]
    assert (got["plan"], got["count"]) == ("builtin", len(news.index))


def test_curl(news):
    require("curl")
    headers = ["-H", "Content-Type: application/json", "-H", "Expect: 100-continue", "--noproxy", "*"]
    body = json.dumps({"query": mlt()})
    reply = run(
        "curl", "-sSf", "-XGET", f"{news.bridge.url}/{news.name}/_search?pretty", *headers, "-d", body
    )
    assert ranked(json.loads(reply)) == scored(news.index.like(text=TEXT))
