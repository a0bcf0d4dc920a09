"""The real `spsearch serve` in a process of its own, and a corpus to put behind it."""

import json
import os
import random
import subprocess
import sys
import tempfile
from contextlib import contextmanager

import pytest
import urllib3
from prometheus_client.parser import text_string_to_metric_families

TEXT = "w3 w9 w9 w17 w40 w41 w77 w120 w150 w0 w1"


class Client:
    def __init__(self, url):
        self.url = url

    def send(self, method, path, body=None, headers=(), **options):
        """Return the response. A list is sent as NDJSON."""
        kind = "application/x-ndjson" if isinstance(body, list) else "application/json"
        if isinstance(body, dict | list):
            body = "".join(json.dumps(line) + "\n" for line in (body if isinstance(body, list) else [body]))
        headers = {"content-type": kind, **dict(headers)}
        return urllib3.request(
            method, self.url + path, body=body, headers=headers, retries=False, timeout=60, **options
        )

    def post(self, name, body, query="", **options):
        return self.send("POST", f"/{name}/_search{query}", body, **options)

    def search(self, name, body, query="", **options):
        response = self.post(name, body, query, **options)
        assert response.status == 200, response.data
        return response.json()


class Bridge(Client):
    def __init__(self, process, log):
        super().__init__(process.stdout.readline().strip())
        self.process, self._log = process, log
        assert self.url.startswith(("http://127.0.0.1:", "https://127.0.0.1:")), self.log

    @property
    def log(self):
        return os.pread(self._log.fileno(), 2**24, 0).decode()

    def metric(self, name, **labels):
        """Add up the samples that have these labels."""
        text = self.send("GET", "/_spsearch/metrics").data.decode()
        samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
        return sum(
            each.value for each in samples if each.name == name and labels.items() <= each.labels.items()
        )

    def is_ready(self):
        return self.send("GET", "/_spsearch/ready").status == 200


@contextmanager
def serve(cluster_url, *arguments, env=(), **options):
    command = [sys.executable, "-m", "spsearch", "serve", cluster_url, "--port", "0", *map(str, arguments)]
    with (
        tempfile.TemporaryDirectory(
            ignore_cleanup_errors=True
        ) as scratch,  # A killed bridge cleans nothing up.
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env=os.environ | {"TMPDIR": scratch} | dict(env),
            **options,
        ) as process,
    ):
        try:
            bridge = Bridge(process, log)
            yield bridge
            assert "Traceback" not in bridge.log, bridge.log
        finally:
            process.kill()


def corpus(size=400):
    """Words fall off as in real text, so that a bound rules most documents out."""
    rng = random.Random(6)
    words, weights = [f"w{rank}" for rank in range(300)], [1 / (rank + 1) for rank in range(300)]
    return [
        {
            "id": f"d{number:03}",
            "text": " ".join(rng.choices(words, weights, k=rng.randint(5, 40))),
            "section": rng.choice(["sport", "arts", "tech"]),
            "year": 2000 + number % 20,
        }
        for number in range(size)
    ]


def mlt(like=TEXT, **parameters):
    return {"more_like_this": {"like": like, **parameters}}


def ranked(reply):
    return [(hit["_id"], hit["_score"]) for hit in reply["hits"]["hits"]]


def scored(hits, boost=1):
    """The library's hits, to compare with `ranked`."""
    assert hits, "an empty list would match too easily"
    return [(hit.id, pytest.approx(hit.score * boost, rel=1e-6)) for hit in hits]


def warnings_of(response):
    return " ".join(response.headers.getlist("warning"))


def error_of(response, status):
    """Check that a response is an error in the server's format, and return its reason."""
    reply = response.json()
    assert (response.status, reply["status"]) == (status, status), reply
    assert reply["error"]["type"] and reply["error"]["root_cause"][0]["reason"]
    return reply["error"]["reason"]
