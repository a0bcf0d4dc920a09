"""Writes the fixtures of format 1. It runs on the released code, which `released.py` arranges:

python -m tests.promises.released SERVER_URL OUTPUT_FOLDER
"""

import json
import sys
import tarfile
import tempfile
import uuid
from pathlib import Path

import urllib3

import spsearch
from spsearch.embedded import snapshots

ODD = {"id": "odd", "section": "soup", "text": "Crème brûlée, then soup soup soup", "_note": 1, "serves": 4}
NOTES = [
    ("fox", "Red foxes", "The red fox digs a den, and the fox sleeps.", 2019),
    ("den", "A winter den", "Bears sleep in a den through the winter.", 2021),
    ("sea", "Blue seas", "The sea is blue and the boats are red.", 2018),
    ("café", "Harbour café", "Boats and foxes pass the café in winter.", 2022),
    ("gone", "Red den", "A fox, a fox, a fox.", 2017),
    ("blank", "", "", 2020),
]
LATER_NOTES = [
    ("sea", "Grey seas", "The sea is grey and the boats are red.", 2023),
    ("cub", "Fox cubs", "Red cubs play by the den.", 2024),
]


def write_folder(archive):
    def notes(rows):
        return [dict(zip(("id", "title", "body", "year"), row, strict=True)) for row in rows]

    with tempfile.TemporaryDirectory() as folder:
        with spsearch.create(folder, analyzer="english", text_fields=["title", "body"]) as index:
            usual, snapshots._FEW_CHANGES = snapshots._FEW_CHANGES, 0  # So that six documents get a segment.
            index.add(notes(NOTES))
            snapshots._FEW_CHANGES = usual
            index.add(notes(LATER_NOTES))
            index.delete("gone")
        with tarfile.open(archive, "w:xz") as packed:
            for path in sorted(Path(folder).iterdir()):
                packed.add(path, path.name)


def created(url, recipes):
    index = spsearch.create(url, analyzer="english")
    index.add(recipes)
    return index


def attached(url, recipes):
    fields = {"text": {"type": "text", "analyzer": "english"}, "section": {"type": "keyword"}}
    ask("PUT", url, {"mappings": {"properties": fields}})
    for recipe in recipes:
        ask("PUT", f"{url}/_doc/{recipe['id']}?refresh=true", {name: recipe[name] for name in fields})
    return spsearch.attach(url, "text")


def on_server(make, server, recipes):
    name = f"t{uuid.uuid4().hex[:12]}"
    try:
        with make(f"{server}/{name}", recipes) as index:
            text, where = "Baking a loaf, crème brûlée and soup", {"section": ["bread", "soup"]}
            hits = [[hit.id, hit.score] for hit in index.like(text=text, k=3, where=where)]
        return {"indices": [dump(f"{server}/{each}") for each in (name, f"spsearch.{name}")], "hits": hits}
    finally:
        ask("DELETE", f"{server}/{name},spsearch.{name}?ignore_unavailable=true")


def dump(url):
    (found,) = ask("GET", url).values()
    chosen = ("hidden", "number_of_shards", "auto_expand_replicas", "analysis")
    settings = {name: value for name, value in found["settings"]["index"].items() if name in chosen}
    ask("POST", f"{url}/_refresh")
    hits = ask("GET", f"{url}/_search?size=1000")["hits"]["hits"]
    return {
        "definition": {"mappings": found["mappings"], "settings": settings},
        "documents": {hit["_id"]: hit["_source"] for hit in hits},
    }


def ask(method, url, body=None):
    reply = urllib3.request(method, url, json=body)
    assert reply.status < 300, reply.data
    return reply.json()


if __name__ == "__main__":
    server, output = sys.argv[1], Path(sys.argv[2])
    example = Path(spsearch.__file__).parents[1] / "docs" / "example.jsonl"
    recipes = [*map(json.loads, example.read_text().splitlines()), ODD]
    write_folder(output / "embedded-format-1.tar.xz")
    stored = {make.__name__: on_server(make, server, recipes) for make in (created, attached)}
    (output / "server-format-1.json").write_text(json.dumps(stored))
