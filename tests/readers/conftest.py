import io
import sys

import pytest


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Return a function that saves a file in the working directory and returns its name."""
    monkeypatch.chdir(tmp_path)

    def save(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save


@pytest.fixture
def pipe(monkeypatch):
    """Return a function that puts content on standard input and returns "-"."""

    def feed(content):
        data = content.encode() if isinstance(content, str) else content
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return "-"

    return feed
