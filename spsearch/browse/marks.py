"""The marks, in a qrels file, and the pasted texts that have any, in a file of topics beside it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson
import xxhash
from filelock import FileLock

from spsearch.errors import InputError, StorageError
from spsearch.model.replacing import replacing
from spsearch.relevance import trec
from spsearch.relevance.questions import Example

Grades = dict[str, dict[str, int]]
"""By example and hit, both spelled as in the file."""

_LOCK_WAIT = 10  # Seconds. Another thread or process holds the lock for one write of the file.


def pasted(text: str) -> Example:
    """The same text gets the same id, so its marks are found again."""
    return Example(f"text-{xxhash.xxh3_64_hexdigest(' '.join(text.split()).encode())}", text)


class Marks:
    """Nothing is held in memory, so no mark is lost to a restart, a text editor or a second page."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.grades()  # A folder, or a file that is not qrels, is refused before any mark.
        self._topics, self._view = trec.topics_beside(path), _hidden(path, "view")
        self.texts()  # And so is a damaged file of topics.

    def grades(self) -> Grades:
        grades: Grades = {}
        for _, (example, hit, grade) in self._judgements():
            grades.setdefault(example, {})[hit] = grade
        return grades

    def of(self, example: Example) -> Mapping[str, int]:
        return self.grades().get(trec.token(example.id), {})

    def texts(self) -> dict[str, str]:
        try:
            return {str((topic := orjson.loads(line))["id"]): topic["text"] for line in _lines(self._topics)}
        except (ValueError, LookupError, TypeError):
            raise InputError(
                f"{self._topics} has a line that is not JSON with an id and a text. Correct or remove it."
            ) from None

    def last_view(self) -> Any:
        """What the page gave as the `view` of the last mark, or None."""
        with suppress(OSError, ValueError):
            return orjson.loads(self._view.read_bytes())
        return None

    def set(self, example: Example, hit: str, related: bool | None, view: object = None) -> None:
        """Save a mark, or remove it if `related` is None. Every other line of the file stays as it is.

        `view` holds the number of hits and the filters, which the page needs to show the same score again.
        """
        pair = trec.token(example.id), trec.token(hit)
        try:
            with FileLock(_hidden(self.path.resolve(), "lock"), timeout=_LOCK_WAIT):
                lines = [line for line, judgement in self._judgements() if judgement[:2] != pair]
                if related is not None:
                    lines.append(f"{pair[0]} 0 {pair[1]} {int(related)}")
                    if example.text is not None and example.id not in self.texts():
                        topic = orjson.dumps({"id": example.id, "text": example.text}).decode()
                        _replace(self._topics, [*_lines(self._topics), topic])
                if view is not None and view != self.last_view():
                    _replace(self._view, [orjson.dumps(view).decode()])
                _replace(self.path, lines)
        except OSError as error:
            raise StorageError(
                f"The mark is not saved, since {self.path} cannot be written ({error.strerror or error}). "
                "Check the folder and the disk, or pass another --qrels."
            ) from None

    def _judgements(self) -> Iterator[tuple[str, tuple[str, str, int]]]:
        for line in _lines(self.path):
            if (judgement := trec.judgement(line)) is None:
                raise InputError(
                    f"{self.path} has the line {line!r:.60}, which is not: query 0 document grade. "
                    "Correct it, or pass another --qrels."
                )
            yield line, judgement


def _lines(path: Path) -> list[str]:
    try:
        return [line for line in path.read_text(encoding="utf-8-sig").split("\n") if line.strip()]
    except FileNotFoundError:
        return []
    except UnicodeDecodeError:
        raise InputError(f"{path} is not plain UTF-8 text. Convert it, or pass another --qrels.") from None
    except OSError as error:
        raise StorageError(f"{path} cannot be read ({error.strerror}). Pass another --qrels.") from None


def _replace(path: Path, lines: Iterable[str]) -> None:
    with replacing(path) as file:
        file.writelines(line + "\n" for line in lines)


def _hidden(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")
