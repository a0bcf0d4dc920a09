"""What a team needs to put the bridge into production: a share, TLS, variables and metrics."""

import os
import socket
from urllib.parse import urlsplit

import pytest
import trustme
import typer
import urllib3

from spsearch.bridge.fallback import Reason
from spsearch.bridge.http.rollout import is_in_share
from spsearch.cli.options import with_option_groups
from spsearch.cli.serve import serve as command
from spsearch.ranking.measures import MEASURES
from tests.bridge.support import corpus, mlt, ranked, scored, serve, warnings_of
from tests.support.rest import run_cli

IDS = [document["id"] for document in corpus()[:24]]


@pytest.fixture(scope="module")
def half(server_url):
    env = {"SPSEARCH_SHARE": "50", "SPSEARCH_MEASURE": "related"}
    with serve(server_url, env=env) as bridge:
        yield bridge


def test_a_share_is_that_many_examples_and_a_larger_one_keeps_them():
    shares = 0, 0.5, 10, 50, 100
    ours = [{n for n in range(10_000) if is_in_share([mlt({"_id": str(n)})], share)} for share in shares]
    assert [len(each) / 100 for each in ours] == pytest.approx(shares, rel=0.1, abs=0.2)
    assert not ours[0] and ours[1] < ours[2] < ours[3] < ours[4]


def test_an_example_falls_on_one_side_however_it_is_spelled():
    for n in range(50):
        spellings = [
            [mlt({"_id": str(n)})],
            [mlt([{"_id": n, "_index": "news", "routing": "a"}], fields=["title"])],
            [mlt({"_id": str(n)}, boost=2), mlt({"_id": str(n)}, min_doc_freq=1)],
        ]
        assert len({is_in_share(clauses, 50) for clauses in spellings}) == 1


def test_the_rest_of_a_share_gets_the_servers_answer_with_no_warning(news, half):
    for id in IDS:
        query = mlt({"_id": id}, fields=["text"])
        response = half.post(news.name, {"query": query})
        if is_in_share([query], 50):  # This process agrees with the bridge's.
            assert ranked(response.json()) == scored(news.index.like(id=id, measure="related"))
        else:
            assert ranked(response.json()) == ranked(news.direct.search(news.name, {"query": query}))
            assert (response.headers["spsearch-plan"], warnings_of(response)) == ("builtin", "")
        others = [
            half.post(news.name, {"query": query, "from": 10}),
            half.send("POST", f"/{news.name}/_count", {"query": query}),
            half.send("POST", f"/{news.name}/_msearch", [{}, {"query": query}]),
        ]
        for other in others:
            assert (other.headers["spsearch-plan"] == "builtin") != is_in_share([query], 50)
    assert half.metric("spsearch_fallbacks_total") == 0
    assert 0 < half.metric("spsearch_searches_total", plan="builtin") < half.metric("spsearch_searches_total")


def test_a_ranking_in_the_url_overrides_the_share(news, half):
    id = next(id for id in IDS if not is_in_share([mlt({"_id": id})], 50))
    assert ranked(half.search(news.name, {"query": mlt({"_id": id})}, "?ranking=sp")) == scored(
        news.index.like(id=id)
    )


def test_serve_says_which_question_its_measure_answers(half):
    assert f"ranked by related, which finds {MEASURES['related'].question}" in half.log
    assert "50% of examples" in half.log


def test_metrics_count_each_search_and_hold_nothing_of_a_callers(news):
    def counts():
        return [
            news.bridge.metric("spsearch_searches_total"),
            news.bridge.metric("spsearch_searches_total", plan="builtin"),
            news.bridge.metric("spsearch_fallbacks_total", reason=Reason.UNSUPPORTED),
            news.bridge.metric("spsearch_request_duration_seconds_count"),
            news.bridge.metric("spsearch_request_duration_seconds_count", plan="none", status="4xx"),
        ]

    before, body = counts(), {"query": mlt("w1 private", fields=["text"])}
    news.search(body, headers={"authorization": "private"})
    news.search(body, "?q=private")
    news.search(body, "?ranking=builtin")
    news.bridge.send("POST", f"/{news.name}/_msearch", [{}, body, {}, body, {}, {}])
    news.bridge.send("GET", "/private/_search")
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [5, 2, 1, 5, 1]
    text = news.bridge.send("GET", "/_spsearch/metrics").data.decode()
    assert "private" not in text and news.name not in text
    assert all(f'reason="{reason}"' in text for reason in Reason)


def test_a_count_is_the_total_of_the_same_search(news):
    query = {"bool": {"must": mlt({"_id": "d007"}), "filter": {"term": {"section": "arts"}}}}
    hits = news.index.like(id="d007", where={"section": "arts"}, k=1000)

    def count(options="", **more):
        return news.bridge.send("POST", f"/{news.name}/_count{options}", {"query": query, **more})

    assert count().json() == {"count": len(hits), "_shards": news.search({})["_shards"]}
    assert count(f"?min_score={(hits[4].score + hits[5].score) / 2}&filter_path=count").json() == {"count": 5}
    assert count(size=1).status == count("?size=1").status == 400  # As on the server.


def test_tls_with_everything_given_by_variables(news, server_url, tmp_path):
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    issued.cert_chain_pems[0].write_to_path(certificate := tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(key := tmp_path / "key.pem")
    with serve(
        server_url, env={"SPSEARCH_TLS_CERT": str(certificate), "SPSEARCH_TLS_KEY": str(key)}
    ) as bridge:
        address = "127.0.0.1", urlsplit(bridge.url).port
        with (
            socket.create_connection(address),
            urllib3.PoolManager(ca_certs=ca) as client,
        ):  # One never shakes hands.
            with pytest.raises(urllib3.exceptions.HTTPError):
                urllib3.request("GET", bridge.url.replace("https", "http"), retries=False)
            response = client.request(
                "POST", f"{bridge.url}/{news.name}/_search", json={"query": mlt({"_id": "d007"})}
            )
            assert ranked(response.json()) == scored(news.index.like(id="d007"))
    done = run_cli("serve", server_url, "--tls-cert", ca, "--tls-key", key)
    assert done.returncode == 2 and "not a certificate and its key" in done.stderr


def test_each_flag_has_a_variable_and_the_one_that_kubernetes_sets_is_no_port():

    app = typer.Typer(add_completion=False)
    app.command()(with_option_groups(command))
    parser = typer.main.get_command(app)
    assert {each.envvar for each in parser.params} == {
        f"SPSEARCH_{each.name.upper()}" for each in parser.params
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "CLUSTER_URL": "http://a",
            "PORT": "tcp://10.0.0.1:80",
            "MIRROR": "a,b c",
            "MIRROR_FOLDER": "a b:c",
        }.items():
            patch.setenv(f"SPSEARCH_{name}", value)
        given = parser.make_context("serve", []).params
    assert (given["cluster_url"], given["port"], list(given["mirror"])) == ("http://a", 9201, ["a,b", "c"])
    assert list(map(str, given["mirror_folder"])) == ["a b", "c"]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("--mirror news --measure learned", "--mirror-folder"),
        ("--mirror news --max-disk inf", "finite number"),
        ("--tls-cert cert.pem", "--tls-key"),
        ("--ignore-header auth*", "trace id"),
    ],
)
def test_flags_that_cannot_work_are_refused_with_the_remedy(server_url, arguments, remedy):
    done = run_cli("serve", server_url, "--port", 0, *arguments.split())
    assert done.returncode == 2 and remedy in done.stderr and not done.stdout


def test_a_missing_part_of_the_extra_is_named(server_url, tmp_path):
    (tmp_path / "cachetools.py").write_text("raise ImportError")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    done = run_cli("serve", server_url, "--port", 0, env=os.environ | {"PYTHONPATH": path})
    assert done.returncode == 1 and "needs cachetools" in done.stderr and "[serve]" in done.stderr
