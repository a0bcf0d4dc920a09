"""An application's own index: posts on five topics, in two languages."""

import random

TOPICS = ["sport", "arts", "tech", "food", "law"]
FIELDS = ["title", "body"]
_TEXT, _KEYWORD = {"type": "text"}, {"type": "keyword"}
MAPPINGS = {
    "properties": {
        "title": _TEXT | {"fields": {"raw": _KEYWORD}},
        "body": _TEXT,
        "topic": _KEYWORD,
        "date": {"type": "date"},
        "votes": {"type": "integer"},
        "author": {"properties": {"name": _TEXT}},
        "notes": {"type": "nested", "properties": {"text": _TEXT}},
    }
}


def posts(size=300):
    """A fifth of a post's words are its topic's, and the others are everyone's."""
    rng = random.Random(3)
    weights = [1 / rank for rank in range(1, 121)]

    def text(topic, length):
        ranks = rng.choices(range(120), weights, k=length)
        return " ".join(f"{topic if rng.random() < 0.2 else 'w'}{rank}" for rank in ranks)

    return {
        str(number): {
            "title": text(topic := TOPICS[number % 5], 5),
            "body": text(topic, rng.randint(60, 120)),
            "topic": topic,
            "date": 1_700_000_000_000 + rng.randrange(10**10),
            "votes": rng.randrange(50),
            "author": {"name": f"writer {number % 7}"},
            "notes": [{"text": text(topic, 6)}],
        }
        for number in range(size)
    }


def make(rest, name, documents, mappings=MAPPINGS, shards=1):
    rest(
        "PUT", name, {"mappings": mappings, "settings": {"number_of_shards": shards, "number_of_replicas": 0}}
    )
    rest.load(name, documents)


def like(id="7", **parameters):
    return {"more_like_this": {"fields": FIELDS, "like": {"_id": id}, **parameters}}


def ids(reply):
    return [hit["_id"] for hit in reply["hits"]["hits"]]


def scrolled(client, name, body, query="", size=100):
    """Return the ids of all the hits of a scroll, whose every page must give their number as the total."""
    pages = [client.search(name, body | {"size": size}, f"{query or '?ranking=sp'}&scroll=30s")]
    while ids(pages[-1]):
        more = {"scroll": "30s", "scroll_id": pages[-1]["_scroll_id"]}
        pages.append(client.send("POST", "/_search/scroll", more).json())
    client.send("DELETE", "/_search/scroll", {"scroll_id": pages[-1]["_scroll_id"]})
    found = [id for page in pages for id in ids(page)]
    assert {page["hits"]["total"]["value"] for page in pages} == {len(found)}
    return found
