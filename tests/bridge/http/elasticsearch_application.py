"""An application on Elasticsearch's official client. It prints what it got, as JSON.

Its arguments are a URL, an index and a query. It runs with whichever version of the client a test chooses.
"""

import json
import sys
import warnings

import elasticsearch
from elasticsearch import dsl, helpers


def main(url, index, query):
    client = elasticsearch.Elasticsearch(url, http_compress=True, request_timeout=60)
    got = {"version": elasticsearch.__version__[0]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tuned = {"more_like_this": query["more_like_this"] | {"min_term_freq": 1}}
        first = client.search(index=index, query=tuned)
    got |= {"first": first.body, "plan": first.meta.headers["spsearch-plan"]}
    got["warnings"] = [str(each.message) for each in caught]
    got["second"] = client.search(index=index, query=query, from_=10).body
    got["count"] = client.count(index=index, query=query)["count"]
    got["scanned"] = [hit["_id"] for hit in helpers.scan(client, {"query": query}, index=index, size=50)]
    got["several"] = client.msearch(index=index, searches=[{}, {"query": query}, {}, {"size": 0}])[
        "responses"
    ]
    rare = {"term": {"group": "rare"}}
    got["retrieved"] = client.search(
        index=index, retriever={"standard": {"query": query, "filter": rare}}
    ).body
    got["dsl"] = dsl.Search(using=client, index=index).query(query).filter(rare).execute().to_dict()

    pit = {"id": client.open_point_in_time(index=index, keep_alive="1m")["id"]}
    page = client.search(pit=pit, query=query, sort=["_score", "_shard_doc"])
    after = page["hits"]["hits"][-1]["sort"]
    got["after"] = client.search(pit=pit, query=query, sort=["_score", "_shard_doc"], search_after=after).body
    client.close_point_in_time(id=pit["id"])

    try:
        client.search(index=f"{index}-absent", query=query)
    except elasticsearch.NotFoundError as error:
        got["absent"] = error.error
    try:
        client.search(index=index, query={"bool": {"should": [query] * 100}})
    except elasticsearch.BadRequestError as error:
        got["over_a_limit"] = str(error)
    got["written"], _ = helpers.bulk(
        client, [{"_index": index, "_id": "new", "body": "unheard"}], refresh=True
    )
    got["read"] = client.get(index=index, id="new")["_source"]
    print(json.dumps(got))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]))
