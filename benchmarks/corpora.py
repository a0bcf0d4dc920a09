"""The corpora that benchmarks read, and larger or smaller ones generated from them."""

import lzma
import random
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

_RARE = 3  # A word in this many documents or fewer may be new in each round.
_RENAMED = 3  # One in three is, so ten rounds have about 3.5 times the words: Heaps' law at 0.55.
_DROPPED = 10  # A later round drops one word in ten from each text.


def load(name: str, data: Path | str | None = None) -> list[dict[str, Any]]:
    """Read `NAME.jsonl.xz`, which has one `{"id", "label", "text"}` a line."""
    with lzma.open(Path(data or DATA) / f"{name}.jsonl.xz", "rt", encoding="utf-8") as lines:
        return [orjson.loads(line) for line in lines]


@contextmanager
def as_file(documents: Iterable[dict[str, Any]]) -> Iterator[Path]:
    """Write a temporary JSON Lines file, so that making the documents is not timed with loading them."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "corpus.jsonl"
        with file.open("wb") as lines:
            lines.writelines(orjson.dumps(document) + b"\n" for document in documents)
        yield file


def scaled(documents: Sequence[dict[str, Any]], factor: float, seed: int = 0) -> Iterator[dict[str, Any]]:
    """Stream `factor` times as many documents: the originals, then round after round of variations.

    A variation is the start of a document with some words dropped, then the end of another with the same
    label. Some rare words take a new spelling in each round, so the vocabulary grows as a real one does.
    """
    wanted = round(len(documents) * factor)
    yield from documents[:wanted]
    if wanted <= len(documents):
        return
    rng = random.Random(seed)
    frequency = Counter(word for document in documents for word in set(_plain_words(document["text"])))
    rare = [word for word, count in frequency.items() if count <= _RARE]
    texts: dict[Any, list[str]] = {}
    for document in documents:
        texts.setdefault(document.get("label"), []).append(document["text"])

    spelling: dict[str, str] = {}
    for position in range(len(documents), wanted):
        turn, place = divmod(position, len(documents))
        if place == 0:
            renamed = (word for word in rare if zlib.crc32(f"{turn} {word}".encode()) % _RENAMED == 0)
            spelling = {word: f"{word}x{turn}" for word in renamed}
        document = documents[place]
        own, other = _plain_words(document["text"]), _plain_words(rng.choice(texts[document.get("label")]))
        del own[rng.randrange(_DROPPED) :: _DROPPED]
        share = rng.uniform(0.3, 0.7)
        words = own[: round(len(own) * share)] + other[round(len(other) * share) :]
        text = " ".join(map(spelling.get, words, words))
        yield {**document, "id": f"{document['id']}~{turn}", "text": text}


_SPACES = {code: " " for code in range(128) if not chr(code).isalnum()}


def _plain_words(text: str) -> list[str]:
    return text.lower().translate(_SPACES).split()
