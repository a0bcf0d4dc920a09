import json

import ir_measures
import pytest
from opensearchpy import OpenSearch, helpers


def fill_plain_index(target, documents):
    """Make an application's index, and return its name."""
    url, _, name = target.rpartition("/")
    with OpenSearch(url) as client:
        client.indices.create(index=name, body={"settings": {"number_of_replicas": 0}})
        helpers.bulk(client, ({"_id": each["id"], **each} for each in documents), index=name, refresh=True)
    return name


def compared(cli, *arguments):
    code, out, err = cli("compare", *arguments, "--json")
    assert code == 0, err
    found = json.loads(out)
    return {(row["metric"], row["measure"]): row for row in found["results"]}, found | {"err": err}


def assert_matches_ir_measures(rows, folder):
    qrels = list(ir_measures.read_trec_qrels(str(folder / "reported.qrels")))
    precisions, ndcg = [ir_measures.P @ k for k in range(1, 26)], ir_measures.nDCG @ 10
    for measure in {measure for _, measure in rows}:
        run = list(ir_measures.read_trec_run(str(folder / f"{measure}.run")))
        theirs = ir_measures.calc_aggregate([*precisions, ndcg], qrels, run)
        assert rows["p@10", measure]["mean"] == pytest.approx(100 * theirs[precisions[9]])
        assert rows["ndcg@10", measure]["mean"] == pytest.approx(100 * theirs[ndcg])
        assert rows["map@25", measure]["mean"] == pytest.approx(4 * sum(theirs[p] for p in precisions))
