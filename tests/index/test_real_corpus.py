"""Real prose gives the very same answers on a server and in a folder."""

import spsearch
from spsearch.readers import Reader


def test_both_engines_agree_on_bbc(shared_data, server_url, new_target, tmp_path):
    documents = list(Reader(shared_data / "bbc.jsonl.xz"))
    ids = [document["id"] for document in documents[::45]]
    answers = []
    for target in (new_target(server_url), tmp_path / "bbc"):
        with spsearch.create(target, analyzer="english") as index:
            index.add(documents)
            answers.append(index.like_each(ids=ids, k=25))
            assert index.verify(queries=3).problems == ()
    assert answers[0] == answers[1]
