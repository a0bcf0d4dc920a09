"""The indices that applications have. Each test has a name of its own behind the one bridge."""

from tests.bridge.ranking.mirrored.support import (
    FIELDS,
    assert_best,
    built,
    filtered,
    like,
    mirrored,
    plan_of,
)
from tests.bridge.support import TEXT, ranked, warnings_of
from tests.support.oracle import Oracle, random_texts

ALL = 10_000


def with_indices(reply):
    for hit in reply["hits"]["hits"]:
        hit["_id"] = f"{hit['_index'][-1]}/{hit['_id']}"
    return reply


def test_fields_and_weights_come_from_the_request(front):
    site, bridge = front.site, front.bridge
    bodies, titles = random_texts(80, seed=1), random_texts(80, seed=2)
    by_language = {"properties": dict.fromkeys(("en", "de"), FIELDS["body"])}
    documents = {
        id: {"body": bodies[id], "title": titles[id], "text": {("en", "de")[int(id[1:]) % 2]: bodies[id]}}
        for id in bodies
    }
    name = site.make("-a", documents, FIELDS | {"text": by_language})

    weighted = like({"_id": "d3"}, ["title^2.2", "body"])
    built(bridge, name, weighted)
    oracle = Oracle({id: f"{bodies[id]} {titles[id]} {titles[id]}" for id in bodies})
    assert_best(mirrored(bridge, name, {"query": weighted}), oracle.like(["d3"], k=ALL))
    # The same fields, so the same mirror: an object, and a field that no document has yet, add nothing.
    again = like(TEXT, ["body", "text", "title^2", "later"], max_doc_freq=None)
    assert_best(mirrored(bridge, name, {"query": again}), oracle.like(texts=[TEXT], k=ALL))

    german = like(TEXT, ["text.de"])
    built(bridge, name, german)
    oracle = Oracle({id: text if int(id[1:]) % 2 else "" for id, text in bodies.items()})
    assert_best(
        mirrored(bridge, name, {"query": german, "size": 80}), oracle.like(texts=[TEXT], k=ALL), size=80
    )
    both = mirrored(bridge, name, {"query": {"bool": {"must": [german, weighted]}}, "size": 80})
    assert ranked(both) and all(int(id[1:]) % 2 for id, _ in ranked(both))

    assert bridge.post(name, {"query": like(TEXT, ["body", "rank"])}).status == 400
    unmapped = {"query": like(TEXT, ["later"])}
    response = bridge.post(name, unmapped)
    if "error" in site.rest("POST", f"{name}/_search", unmapped, ok=[400]):  # As on Elasticsearch 9.
        assert response.status == 400
    else:
        assert plan_of(response) == "builtin" and "no text field" in warnings_of(response)


def test_several_indices_that_share_ids_rank_as_one(front):
    site, bridge = front.site, front.bridge
    parts = {part: random_texts(60, seed=int(part) + 2) for part in "12"}
    for part, texts in parts.items():
        site.make(f"-b{part}", texts, aliases={f"{site.name}-x": {}})
    site.make("-other", {"d1": {"group": "g1"}}, {"group": {"type": "keyword"}})
    oracle = Oracle({f"{part}/{id}": text for part, texts in parts.items() for id, text in texts.items()})
    pattern, first, second = (f"{site.name}-b{end}" for end in "*12")
    built(bridge, pattern, like(TEXT))

    query = like({"_id": "d3", "_index": first})
    best = oracle.like(["1/d3"], k=ALL)
    for names in (pattern, f"{second},{first}", f"{site.name}-x", f"{pattern},{site.name}-other"):
        assert_best(with_indices(mirrored(bridge, names, {"query": query, "size": 120})), best, size=120)
    of_second = [hit for hit in best if hit[0][0] == "2"]
    assert_best(with_indices(mirrored(bridge, second, {"query": query})), of_second)
    few = filtered(query, {"ids": {"values": ["d1", "d2", "d3"]}})
    wanted = [hit for hit in best if hit[0][2:] in ("d1", "d2", "d3")]
    assert_best(with_indices(mirrored(bridge, pattern, {"query": few})), wanted)
    from_each = with_indices(mirrored(bridge, pattern, {"query": like({"_id": "d3"})}))
    assert_best(from_each, oracle.like(["1/d3", "2/d3"], k=ALL))

    site.make("-unmirrored", {"d1": TEXT})
    response = bridge.post(f"{pattern},{site.name}-unmirrored", {"query": query})
    assert plan_of(response) == "builtin" and "every index" in warnings_of(response)


def test_routing_is_required_and_the_text_is_not_in_the_source(front):
    site, bridge, texts = front.site, front.bridge, random_texts(90, seed=5)
    fields = FIELDS | {"body": FIELDS["body"] | {"term_vector": "yes"}}
    mappings = {"_routing": {"required": True}, "_source": {"excludes": ["body"]}}
    name = site.make("-c", None, fields, mappings, number_of_shards=3)
    lines = [({"index": {"_id": id, "routing": id[-1]}}, {"body": text}) for id, text in texts.items()]
    site.rest("POST", f"{name}/_bulk?refresh=true", [line for pair in lines for line in pair])
    query = like({"_id": "d14", "routing": "4"})
    built(bridge, name, query)
    assert_best(mirrored(bridge, name, {"query": query}), Oracle(texts).like(["d14"], k=ALL))
    there = dict(ranked(site.rest("POST", f"{name}/_search?routing=4", {"size": 90})))
    best = Oracle(texts).like(texts=[TEXT], k=ALL, among=there)
    assert_best(mirrored(bridge, name, {"query": like(TEXT)}, "?routing=4"), best)


def test_copied_fields_mixed_analyzers_keywords_and_a_field_that_is_always_empty(front):
    site, bridge = front.site, front.bridge
    fields = {
        "title": {"type": "text", "copy_to": "all"},
        "body": {"type": "text", "analyzer": "short", "copy_to": "all"},
        "all": {"type": "text"},
        "excerpt": {"type": "text"},
        "tags": {"type": "keyword"},
    }
    documents = {
        "a": {"title": "running", "body": "horses", "tags": ["Old Farm"]},
        "b": {"title": "running", "body": "fish"},
        "c": {"title": "other", "body": "horses"},
        "d": {"title": "none", "body": "void", "tags": ["Old Farm"]},
    }
    # It splits "horses" in two. The local Elasticsearch 8 and 9 have no stemmer.
    analysis = {"analyzer": {"short": {"type": "standard", "max_token_length": 4}}}
    with_excerpts = {id: each | {"excerpt": ""} for id, each in documents.items()}
    name = site.make("-d", with_excerpts, fields, analysis=analysis)
    for query, wanted in [
        (like({"_id": "a"}, ["all"]), "bc"),
        (like("running horses", ["title", "body", "excerpt", "tags"]), "abc"),
        (like({"_id": "a"}, ["title", "body", "excerpt", "tags"]), "bcd"),
        (like({"_id": "a"}, ["title", "body", "excerpt", "tags"], stop_words=["Old Farm", "Barn"]), "bc"),
        ({"more_like_this": {"like": {"_id": "a"}}}, "bc"),
    ]:
        built(bridge, name, query)
        assert set(dict(ranked(mirrored(bridge, name, {"query": query})))) == set(wanted)
