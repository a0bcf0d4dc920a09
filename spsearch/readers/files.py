"""Expands paths into files, and decides which of a folder's files are documents."""

import os
import re
import stat
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from spsearch.errors import InputError, UsageError
from spsearch.readers.decoding.source import Source, suffix_of, unreadable
from spsearch.readers.folders import Walk
from spsearch.readers.formats.detection import SUFFIXES, evident_format
from spsearch.readers.settings import ReadSettings

Kind = Literal["page", "records", "maybe records"]

_CONFIGURATION = re.compile(r"(package(-lock)?|[tj]sconfig(\..+)?|composer|deno|_category_|_meta)\.json")


class File(NamedTuple):
    path: str
    """As it was typed, or - for standard input."""
    absolute: str | None
    """The absolute path, or None for a pipe."""
    name: str | None
    """The id that the file gets if it is one document."""
    folder: str | None = None
    """The folder that it was found in, as that was typed."""
    depth: int = 0
    """How many parts of its path lie below that folder."""
    kind: Kind | None = None
    """How a folder reads it. JSON among pages may be records, but may also be a site's settings."""
    size: int = 4096
    """Its bytes, for the progress bar. The files of a folder all count alike."""

    @property
    def label(self) -> str | None:
        """The first folder below the one that was named."""
        return composed(Path(self.absolute).parts[-self.depth]) if self.absolute and self.depth > 1 else None


class Listing:
    """The files to read. Making a listing checks every path, before anything is read."""

    def __init__(self, paths: Sequence[str | Path], settings: ReadSettings) -> None:
        if not paths:
            raise UsageError("There is nothing to read. Name a file, a folder, or - for standard input.")
        self._settings, self._several = settings, len(paths) > 1
        self.files: list[File] = []
        self.roots: list[str] = []
        """The absolute paths of the files and folders that were named."""
        for path in paths:
            self.files += self._files(path)
        self.size = sum(file.size for file in self.files) if all(f.absolute for f in self.files) else None

    def _files(self, given: str | Path) -> list[File]:
        try:
            status = None if str(given) == "-" else os.stat(given)  # noqa: PTH116 (Path("") is ".")
        except (OSError, ValueError) as error:
            raise unreadable(str(given), error) from error
        path = Path(given)
        name = composed(path.as_posix()) if status else None
        if status and stat.S_ISDIR(status.st_mode):
            self.roots.append(str(path.resolve()))
            return self._in_folder(str(path), self.roots[-1])
        if status and stat.S_ISREG(status.st_mode) and not str(path).startswith(("/dev/std", "/dev/fd/")):
            self.roots.append(str(path.parent.resolve() / path.name))
            return [File(str(given), self.roots[-1], name, size=status.st_size)]
        return [File(str(given), None, name)]

    def _in_folder(self, folder: str, root: str) -> list[File]:
        notify, walk = self._settings.notify, Walk(folder, self._settings.exclude)
        start = "" if folder == "." else folder.rstrip(os.sep) + os.sep
        root = root.rstrip(os.sep) + os.sep
        kinds = self._kinds({path: self._format(path) if regular else None for path, regular in walk}, start)
        id_prefix = start.replace(os.sep, "/") if self._several else ""
        files = []
        for path, kind in kinds.items():
            if kind:
                absolute, name = root + path.replace("/", os.sep), composed(id_prefix + path)
                files.append(File(start + path, absolute, name, folder, path.count("/") + 1, kind))
        if walk.ignored:
            count, example = len(walk.ignored), start + walk.ignored[0]
            notify(f"Left out what .gitignore names in {folder}: {count:,} in all, such as {example}.")
        if not files:
            empty = (
                f"{folder} has no text, Markdown, HTML or JSON files. Pass --format text to read every file."
            )
            if not self._settings.into:
                raise InputError(empty)
            notify(empty)
        elif passed := [path for path, kind in kinds.items() if not kind]:
            notify(
                f"Passed over what is not text, Markdown, HTML or JSON in {folder}: {len(passed):,} in all, "
                f"such as {start}{passed[0]}. "
                "Name those one by one, or pass --format text to read every file."
            )
        return files

    def _kinds(self, formats: dict[str, str | None], start: str) -> dict[str, Kind | None]:
        """Decide how to read each path, by its format and those of the others. None means to skip it."""
        asked = self._settings.format
        if asked != "text":
            formats |= dict.fromkeys(_reference_files(formats, start), "references")
        counts = Counter(
            format for path, format in formats.items() if format != "text" or not _is_readme(path)
        )
        pages, json = counts["text"], counts["json"] + counts["jsonl"]

        def kind(format: str | None) -> Kind | None:
            if format == "text":
                return "page"
            if format in ("json", "jsonl"):
                return "maybe records" if pages > json else "records"
            # Tables and references beside pages or JSON records are more likely attachments than documents.
            return "records" if format and (format in ("references", asked) or not pages + json) else None

        return {path: kind(format) for path, format in formats.items()}

    def _format(self, path: str) -> str | None:
        name = path.rpartition("/")[2]
        suffix = suffix_of(name)
        # Mail and news archives name their files without an extension, or with a number for one.
        if self._settings.format == "text" or not suffix or suffix[1:].isdigit():
            return "text"
        return None if _CONFIGURATION.fullmatch(name) else SUFFIXES.get(suffix)


def _reference_files(paths: Iterable[str], start: str) -> list[str]:
    """PubMed and Web of Science save references as .txt. The first few files show if there are any."""

    def has_references(path: str) -> bool:
        with suppress(InputError):
            return evident_format(Source(start + path, ReadSettings(encoding="utf-8")).head) is not None
        return False

    texts = [path for path in paths if path.lower().endswith(".txt")]
    return list(filter(has_references, texts)) if any(map(has_references, texts[:3])) else []


def composed(name: str) -> str:
    """Return a file's name as it is typed: macOS stores accents apart from their letters."""
    return unicodedata.normalize("NFC", name)


def _is_readme(path: str) -> bool:
    return path.lower().startswith(("readme", "license"))
