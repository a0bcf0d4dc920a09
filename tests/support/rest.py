"""Talks to a server as somebody else's application would, past spsearch."""

import json
import subprocess
import sys

import urllib3


class Rest:
    def __init__(self, url):
        self.url = url

    def __call__(self, method, path, body=None, ok=()):
        lines = isinstance(body, list)
        data = "".join(json.dumps(line) + "\n" for line in body) if lines else body and json.dumps(body)
        headers = {"content-type": "application/x-ndjson" if lines else "application/json"}
        headers |= urllib3.make_headers(basic_auth=urllib3.util.parse_url(self.url).auth)
        reply = urllib3.request(method, f"{self.url}/{path}", body=data, headers=headers, timeout=120)
        assert reply.status < 300 or reply.status in ok, reply.data
        return reply.json()

    def load(self, index, documents):
        """Write `{id: source}` and make it searchable."""
        lines = [line for id, source in documents.items() for line in ({"index": {"_id": id}}, source)]
        assert not self("POST", f"{index}/_bulk?refresh=true", lines)["errors"]

    def drop(self, index):
        self("DELETE", f"{index},spsearch.{index}?ignore_unavailable=true", ok=(400, 404))


def run_cli(*arguments, **options):
    """Run the real command in a new process."""
    command = [sys.executable, "-m", "spsearch", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
