import json
import random
import sys

import pytest

from spsearch.cli.main import main


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run a command in this process, which spares each test the start of numba and matplotlib."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["spsearch", *map(str, arguments)])
        monkeypatch.setattr("warnings.showwarning", None)  # So that main's own is taken away again.
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def topical():
    """90 documents on three topics, which overlap enough that no measure is perfect."""
    rng = random.Random(0)

    def text(topic):
        own = [f"{topic}{int(rng.expovariate(0.15))}" for _ in range(rng.randrange(2, 9))]
        return " ".join(own + [f"common{int(rng.expovariate(0.05))}" for _ in range(rng.randrange(10, 40))])

    topics = ["fox", "sea", "law"] * 30
    return [{"id": f"doc {n}", "label": topic, "text": text(topic)} for n, topic in enumerate(topics)]


@pytest.fixture
def write_jsonl(tmp_path):
    def write(name, documents):
        path = tmp_path / name
        path.write_text("".join(json.dumps(document) + "\n" for document in documents))
        return path

    return write
