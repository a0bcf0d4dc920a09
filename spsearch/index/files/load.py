"""One run over files: passes over the unchanged, writes the rest, and finds what has gone."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import orjson
import xxhash

from spsearch.errors import InputError, UsageError
from spsearch.index.files.claims import Claim, Claims
from spsearch.index.files.known import Known, known_files, under
from spsearch.index.files.loaded import Loaded
from spsearch.index.files.paths import NO_FILE, PIPE, content_hash, decoded, encoded, root_of, shown
from spsearch.index.records import Records, check_fields
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record, set_id
from spsearch.model.engine import Engine, Progress
from spsearch.model.origins import Origin
from spsearch.model.settings import Settings
from spsearch.model.where import FILTER_ADVICE
from spsearch.model.wording import counted
from spsearch.readers import File, Reader

_LOOKUP, _LOOKUP_BYTES = 900, 2**23  # Records whose ids are looked up together.
_UNKNOWN = Known()


@dataclass(slots=True)
class _Turn:
    """One file of the run."""

    number: int
    file: File
    path: str
    stamp: str
    known: Known
    is_due: bool
    """Whether it has to be read."""
    is_complete: bool = False
    """Whether it was read to its end, with no bad record."""
    has_lost: bool = False
    total: int = 0


class _Entry(NamedTuple):
    record: Record
    turn: _Turn
    claim: Claim
    size: int


class Load:
    def __init__(self, engine: Engine, reader: Reader, keep_both: bool, progress: Progress | None) -> None:
        self._engine, self._reader, self._keep_both = engine, reader, keep_both
        self._progress = progress or (lambda _: None)
        check_fields(reader.text_fields, engine.settings)
        reader.read_for(engine.settings)
        self._origins = engine.origins
        self._origins.prepare()
        self._was_empty = not engine.count()
        self._roots = {encoded(root) for root in reader.listing.roots}
        self._known = known_files(self._origins, self._roots)
        self._seed = xxhash.xxh3_64_intdigest(reader.recipe.encode(errors="replace"))
        self._turns: dict[str, _Turn] = {}
        for number, file in enumerate(reader.listing.files):
            key = encoded(file.absolute) if file.absolute else f"{PIPE}{number}"
            if key not in self._turns:
                self._turns[key] = self._turn(number, file, key if file.absolute else PIPE)
        self._overtaken: set[str] = set()
        """Files that gave an id to an earlier one. They are read too, so that the last one always wins."""
        self._rewritten = 0
        self._claims = Claims()

    def run(self, *, prune: bool, allow_empty: bool) -> Loaded:
        turns, claims = self._turns.values(), self._claims
        with closing(claims):
            if prune:
                check_prunable(self._reader)
            written = self._write([turn for turn in turns if turn.is_due])
            written += self._write([t for t in turns if not t.is_due and t.path in self._overtaken])
            unchanged = sum(turn.known.totals[turn.stamp] for turn in turns if not turn.is_due)
            before = sum(sum(known.counts.values()) for known in self._known.values())
            gone = self._gone() if before > unchanged + self._rewritten else []
        if self._reader.unwanted and not written + unchanged:
            warnings.warn(
                f"None of the {counted(self._reader.unwanted, 'record')} passes the filter. {FILTER_ADVICE}",
                stacklevel=3,
            )
        if prune and gone and not allow_empty:
            self._refuse_to_empty(set(gone))
        pruned = self._engine.delete(gone) if prune and gone else 0
        lost = claims.shared.count + claims.replaced.count + claims.overwritten.count
        example = min(gone, default=None)
        return Loaded(written + unchanged, unchanged, len(gone), example, pruned, lost, claims.renamed.count)

    def _turn(self, number: int, file: File, path: str) -> _Turn:
        known = self._known.get(path, _UNKNOWN)
        if known.depth >= file.depth:  # A note keeps its id, from wherever it is named this time.
            file = file._replace(name=known.id, depth=known.depth)
        seed = self._seed ^ file.depth
        if links := self._reader.links(file):  # A page is read again when one that it links to comes or goes.
            seed ^= xxhash.xxh3_64_intdigest("\n".join(links).encode(errors="replace"))
        stamp = (file.absolute and content_hash(file.absolute, seed)) or PIPE
        is_due = stamp == PIPE or not known.is_whole(stamp)
        if not is_due:
            self._reader.pass_over(file)
        return _Turn(number, file, path, stamp, known, is_due)

    def _write(self, turns: list[_Turn]) -> int:
        reader, settings, current = self._reader, self._engine.settings, turns[:1]

        def documents() -> Iterator[Document]:
            for turn in turns:
                current[0], turn.is_due, skipped = turn, True, reader.skipped
                document = None
                for document in reader.read(turn.file):
                    document[settings.id_field] = document[reader.id_field]
                    yield document
                    self._progress(1)
                turn.is_complete = reader.skipped == skipped and not (
                    document is None and _is_empty(turn.file)
                )

        stream = Records(documents(), settings, reader.reject)
        records = self._admitted(_entry(record, current[0], reader.position, settings) for record in stream)
        if first := next(records, None):  # With nothing to write, no lock is taken.
            self._engine.write(chain([first], records))
        return stream.finish()

    def _admitted(self, entries: Iterable[_Entry]) -> Iterator[Record]:
        marked = (
            (entry, after is None or after.turn is not entry.turn)
            for entry, after in pairwise(chain(entries, [None]))
            if entry
        )
        for batch in batched(marked, _LOOKUP, size=lambda each: each[0].size, most_size=_LOOKUP_BYTES):
            holders = {} if self._was_empty else self._holders([entry for entry, _ in batch])
            for entry, is_last in batch:
                yield self._admit(entry, holders.get(entry.record.id), is_last)

    def _holders(self, entries: list[_Entry]) -> dict[str, Origin]:
        """Return an origin for each stored document with one of these ids, even if it remembers no file."""
        first = {entry.record.id: entry for entry in reversed(entries)}
        holders = self._origins.of(first.keys())
        others = first.keys() - holders.keys()
        for id, stored in self._engine.get(others).items() if others else ():
            record = first[id].record
            # Its terms decide, since the first release read the same file into other fields.
            is_same = (
                dict(stored.vector) == dict(record.vector)
                if record.vector
                else (stored.document == record.document)
            )
            holders[id] = Origin(NO_FILE, 0, "", first[id].claim.digest if is_same else "")
        return holders

    def _admit(self, entry: _Entry, holder: Origin | None, is_last: bool) -> Record:
        record, turn, claim, _ = entry
        id = record.id
        if self._keep_both or turn.known.aliases:
            id = self._claims.free_id(id, claim, holder, turn.known.aliases)
        if id != record.id:
            set_id(record.document, self._engine.settings.id_field, id)
        before = self._claims.take(id, claim)
        if before and before.file == turn.path:
            turn.has_lost |= before.digest != claim.digest  # Then the next run must read it, to say so again.
        else:
            turn.total += 1
        if holder and not before and id == record.id:
            if holder.file == turn.path != PIPE:
                self._rewritten += 1
            else:
                self._take_over(entry, holder)
        total = turn.total if is_last and turn.is_complete and not turn.has_lost else 0
        origin = Origin(turn.path, turn.file.depth, turn.stamp, claim.digest, total)
        return Record(id, record.document, record.vector, origin)

    def _take_over(self, entry: _Entry, holder: Origin) -> None:
        """A file that is read in this run claims the id itself, if it still has the record."""
        other = self._turns.get(holder.file)
        if other and other.number > entry.turn.number:
            self._overtaken.add(other.path)
        elif holder.digest != entry.claim.digest and not (other and other.is_complete):
            self._claims.replace(entry.record.id, holder)

    def _refuse_to_empty(self, gone: set[str]) -> None:
        """A folder that gives nothing is more often a failed mount, or a wrong filter, than a wish."""
        giving = [turn.path for turn in self._turns.values() if turn.total or not turn.is_due]
        for root in sorted(self._roots):
            if root in self._turns and not self._reader.where:
                continue  # A file that was read to its end says itself that it has no records.
            if any(path == root or path.startswith(root.rstrip("/") + "/") for path in giving):
                continue
            if count := sum(id in gone for id, _ in self._origins.at(root)):
                raise InputError(
                    f"{shown(root)} gives no documents, so --prune would delete all {count:,} that came from "
                    "it. Nothing was deleted. Check that its files are there and pass any filter. "
                    "To delete them on purpose, add --allow-empty, or allow_empty=True in Python."
                )

    def _gone(self) -> list[str]:
        gone, spared = [], None
        for id, origin in under(self._origins, self._roots):
            turn = self._turns.get(origin.file)
            if turn is None:
                # A file that was named by itself may be one that its folder passes over.
                is_gone = root_of(origin) in self._roots or not os.path.lexists(decoded(origin.file))
            elif not turn.is_due:
                is_gone = origin.stamp != turn.stamp
            elif (is_gone := self._claims.get(id) is None) and not turn.is_complete:
                is_gone, spared = False, origin.file
            if is_gone:
                gone.append(id)
        if spared:
            warnings.warn(
                f"Nothing counts as gone from {shown(spared)}, since it is empty or has bad records.",
                stacklevel=4,
            )
        return gone


def check_prunable(reader: Reader) -> None:
    if not reader.listing.roots:
        raise UsageError("A pipe has no path to prune. Name a file or a folder, or leave out --prune.")


def _is_empty(file: File) -> bool:
    """A file of no bytes is what a failed export leaves."""
    return file.absolute is not None and not Path(file.absolute).stat().st_size


def _entry(record: Record, turn: _Turn, place: str, settings: Settings) -> _Entry:
    # Without its text, a document is told from others by its terms.
    content = orjson.dumps(
        [record.document, None if settings.keep_text else dict(record.vector)], option=orjson.OPT_SORT_KEYS
    )
    return _Entry(record, turn, Claim(turn.path, xxhash.xxh3_64_hexdigest(content), place), len(content))
