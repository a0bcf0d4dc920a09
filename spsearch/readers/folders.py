"""The files in a folder, less what is hidden, ignored by git, or excluded."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from spsearch.errors import UsageError
from spsearch.readers.decoding.source import unreadable

Rules = list[tuple[str, Any]]
"""The .gitignore files that apply, nearest first: each one's absolute folder, and its patterns."""

_LEFT_OUT = frozenset({"node_modules", "__MACOSX", "__pycache__"})
# A folder with one of these in it is an index or a Python environment.
_NOT_DOCUMENTS = frozenset({"index.sqlite", "pyvenv.cfg"})


class Walk:
    """Yields each file's path below the root, and whether it is a regular file, alike on every system."""

    def __init__(self, root: str, exclude: Sequence[str]) -> None:
        self._root = root
        self._excluded = _patterns(exclude, strict=True) if exclude else None
        self.ignored: list[str] = []
        """The files and folders that a .gitignore names."""

    def __iter__(self) -> Iterator[tuple[str, bool]]:
        root = Path(self._root).resolve()
        return self._below("", _with_slash(root), _inherited(root))

    def _below(self, folder: str, absolute_root: str, rules: Rules) -> Iterator[tuple[str, bool]]:
        here = Path(self._root, folder)
        try:
            with os.scandir(here) as found:
                entries = {entry.name: entry for entry in found}
        except OSError as error:
            raise unreadable(error.filename, error) from error
        if folder and not _NOT_DOCUMENTS.isdisjoint(entries):
            return
        if ".gitignore" in entries:
            rules = [(absolute_root + folder, _gitignore(here)), *rules]
        inner = []
        for name in sorted(entries):
            is_folder = entries[name].is_dir(follow_symlinks=False)
            path = f"{folder}{name}/" if is_folder else folder + name
            if name.startswith(".") or name in _LEFT_OUT or self._is_excluded(path):
                continue
            if rules and _is_ignored(absolute_root + path, rules):
                self.ignored.append(path)
            elif is_folder:
                inner.append(path)
            else:
                yield path, _is_file(entries[name])
        for path in inner:
            yield from self._below(path, absolute_root, rules)

    def _is_excluded(self, path: str) -> bool:
        """A pattern may start from the folder, or with the folder as it was typed."""
        if self._excluded is None:
            return False
        matches = self._excluded.match_file
        return bool(matches(path) or (matches(f"{self._root}/{path}") and not matches(f"{self._root}/")))


def _is_file(entry: os.DirEntry[str]) -> bool:
    """A link that cannot be followed counts as a file, so that reading it says what is wrong."""
    try:
        return entry.is_file() or not Path(entry).exists()
    except OSError:
        return True


def _is_ignored(path: str, rules: Rules) -> bool:
    """The nearest .gitignore with a pattern that matches the absolute path decides."""
    for folder, patterns in rules:
        if (verdict := patterns.check_file(path.removeprefix(folder)).include) is not None:
            return bool(verdict)
    return False


def _inherited(root: Path) -> Rules:
    """Return the rules of the repository around a folder, unless they ignore the folder itself."""
    rules = []
    for parent in (root, *root.parents):
        if parent != root and (parent / ".gitignore").is_file():
            rules.append((_with_slash(parent), _gitignore(parent)))
        if (parent / ".git").exists():
            return [] if _is_ignored(_with_slash(root), rules) else rules
    return []


def _with_slash(folder: Path) -> str:
    return folder.as_posix().rstrip("/") + "/"


def _gitignore(folder: Path) -> Any:
    path = folder / ".gitignore"
    try:
        return _patterns(path.read_text("utf-8-sig", "replace").splitlines(), strict=False)
    except OSError as error:
        raise unreadable(str(path), error) from error


def _patterns(lines: Sequence[str], *, strict: bool) -> Any:
    from pathspec import GitIgnoreSpec

    valid = []
    for line in lines:
        try:
            GitIgnoreSpec.from_lines([line])
            valid.append(line.removeprefix(".") if strict and line.startswith("./") else line)
        except (ValueError, re.error):
            if strict:  # Otherwise it is passed over, as git does.
                problem = f"--exclude {line!r} is not a pattern. Give one such as drafts/ or '*.txt'."
                raise UsageError(problem) from None
    return GitIgnoreSpec.from_lines(valid)
