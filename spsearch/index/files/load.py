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
from spsearch.index.files.known import KnownFile, known_files, under
from spsearch.index.files.paths import NO_FILE, PIPE, content_hash, decoded, encoded, root_of, shown
from spsearch.index.records import RecordStream, prepare_reader
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record, set_id
from spsearch.model.engine import Engine, Progress
from spsearch.model.origins import Origin
from spsearch.model.results import Loaded
from spsearch.model.settings import Settings
from spsearch.model.where import FILTER_ADVICE
from spsearch.model.wording import counted
from spsearch.readers import File, Reader

_LOOKUP, _LOOKUP_BYTES = 900, 2**23  # Records whose ids are looked up together.
_UNKNOWN = KnownFile()


@dataclass(slots=True)
class _Visit:
    """One file of the run."""

    number: int
    file: File
    path: str
    stamp: str
    known: KnownFile
    needs_reading: bool
    is_complete: bool = False
    """Whether it was read to its end, with no bad record."""
    has_shared_ids: bool = False
    total: int = 0


class _Entry(NamedTuple):
    record: Record
    visit: _Visit
    claim: Claim
    size: int


class Load:
    def __init__(self, engine: Engine, reader: Reader, keep_both: bool, progress: Progress | None) -> None:
        self._engine, self._reader, self._keep_both = engine, reader, keep_both
        self._progress = progress or (lambda _: None)
        prepare_reader(reader, engine.settings)
        self._origins = engine.origins
        self._origins.prepare()
        self._was_empty = not engine.count()
        self._roots = {encoded(root) for root in reader.listing.roots}
        self._known = known_files(self._origins, self._roots)
        self._seed = xxhash.xxh3_64_intdigest(reader.recipe.encode(errors="replace"))
        self._visits: dict[str, _Visit] = {}
        for number, file in enumerate(reader.listing.files):
            key = encoded(file.absolute) if file.absolute else f"{PIPE}{number}"
            if key not in self._visits:
                self._visits[key] = self._visit(number, file, key if file.absolute else PIPE)
        self._overtaken: set[str] = set()
        """Unchanged files whose id an earlier file has taken. They are read again, so the last wins."""
        self._rewritten = 0
        self._claims = Claims()

    def run(self, *, prune: bool, allow_empty: bool) -> Loaded:
        visits, claims = self._visits.values(), self._claims
        with closing(claims):
            if prune:
                check_prunable(self._reader)
            written = self._write([visit for visit in visits if visit.needs_reading])
            written += self._write([v for v in visits if not v.needs_reading and v.path in self._overtaken])
            unchanged = sum(visit.known.totals[visit.stamp] for visit in visits if not visit.needs_reading)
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

    def _visit(self, number: int, file: File, path: str) -> _Visit:
        known = self._known.get(path, _UNKNOWN)
        if known.depth >= file.depth:  # A note keeps its id, from wherever it is named this time.
            file = file._replace(name=known.id, depth=known.depth)
        seed = self._seed ^ file.depth
        if links := self._reader.links(file):  # A page is read again when one that it links to comes or goes.
            seed ^= xxhash.xxh3_64_intdigest("\n".join(links).encode(errors="replace"))
        stamp = (file.absolute and content_hash(file.absolute, seed)) or PIPE
        needs_reading = stamp == PIPE or not known.is_whole(stamp)
        if not needs_reading:
            self._reader.pass_over(file)
        return _Visit(number, file, path, stamp, known, needs_reading)

    def _write(self, visits: list[_Visit]) -> int:
        reader, settings, current = self._reader, self._engine.settings, visits[:1]

        def documents() -> Iterator[Document]:
            for visit in visits:
                current[0], visit.needs_reading, skipped = visit, True, reader.skipped
                document = None
                for document in reader.read(visit.file):
                    document[settings.id_field] = document[reader.id_field]
                    yield document
                    self._progress(1)
                visit.is_complete = reader.skipped == skipped and not (
                    document is None and _is_empty(visit.file)
                )

        stream = RecordStream(documents(), settings, reader.reject)
        records = self._with_final_ids(
            _entry(record, current[0], reader.position, settings) for record in stream
        )
        if first := next(records, None):  # With nothing to write, no lock is taken.
            self._engine.write(chain([first], records))
        return stream.finish()

    def _with_final_ids(self, entries: Iterable[_Entry]) -> Iterator[Record]:
        marked = (
            (entry, after is None or after.visit is not entry.visit)
            for entry, after in pairwise(chain(entries, [None]))
            if entry
        )
        for batch in batched(marked, _LOOKUP, size=lambda each: each[0].size, most_size=_LOOKUP_BYTES):
            owners = {} if self._was_empty else self._owners([entry for entry, _ in batch])
            for entry, is_last in batch:
                yield self._with_final_id(entry, owners.get(entry.record.id), is_last)

    def _owners(self, entries: list[_Entry]) -> dict[str, Origin]:
        """Return an origin for each stored document with one of these ids, even if it remembers no file."""
        first = {entry.record.id: entry for entry in reversed(entries)}
        owners = self._origins.of(first.keys())
        others = first.keys() - owners.keys()
        for id, stored in self._engine.get(others).items() if others else ():
            record = first[id].record
            # Compare the terms, since the first release read the same file into other fields.
            is_same = (
                dict(stored.vector) == dict(record.vector)
                if record.vector
                else (stored.document == record.document)
            )
            owners[id] = Origin(NO_FILE, 0, "", first[id].claim.digest if is_same else "")
        return owners

    def _with_final_id(self, entry: _Entry, owner: Origin | None, is_last: bool) -> Record:
        record, visit, claim, _ = entry
        id = record.id
        if self._keep_both or visit.known.aliases:
            id = self._claims.free_id(id, claim, owner, visit.known.aliases)
        if id != record.id:
            set_id(record.document, self._engine.settings.id_field, id)
        before = self._claims.take(id, claim)
        if before and before.file == visit.path:
            visit.has_shared_ids |= (
                before.digest != claim.digest
            )  # Then the next run must read it, to say so again.
        else:
            visit.total += 1
        if owner and not before and id == record.id:
            if owner.file == visit.path != PIPE:
                self._rewritten += 1
            else:
                self._take_over(entry, owner)
        total = visit.total if is_last and visit.is_complete and not visit.has_shared_ids else 0
        origin = Origin(visit.path, visit.file.depth, visit.stamp, claim.digest, total)
        return Record(id, record.document, record.vector, origin)

    def _take_over(self, entry: _Entry, owner: Origin) -> None:
        """A file that is read in this run claims the id itself, if it still has the record."""
        other = self._visits.get(owner.file)
        if other and other.number > entry.visit.number:
            self._overtaken.add(other.path)
        elif owner.digest != entry.claim.digest and not (other and other.is_complete):
            self._claims.replace(entry.record.id, owner)

    def _refuse_to_empty(self, gone: set[str]) -> None:
        """When a folder gives nothing, a failed mount or a wrong filter is the likeliest cause."""
        giving = [visit.path for visit in self._visits.values() if visit.total or not visit.needs_reading]
        for root in sorted(self._roots):
            if root in self._visits and not self._reader.where:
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
        gone, kept_file = [], None
        for id, origin in under(self._origins, self._roots):
            visit = self._visits.get(origin.file)
            if visit is None:
                # A file that was named by itself may be one that its folder passes over.
                is_gone = root_of(origin) in self._roots or not os.path.lexists(decoded(origin.file))
            elif not visit.needs_reading:
                is_gone = origin.stamp != visit.stamp
            elif (is_gone := self._claims.get(id) is None) and not visit.is_complete:
                is_gone, kept_file = False, origin.file
            if is_gone:
                gone.append(id)
        if kept_file:
            warnings.warn(
                f"Nothing counts as gone from {shown(kept_file)}, since it is empty or has bad records.",
                stacklevel=4,
            )
        return gone


def check_prunable(reader: Reader) -> None:
    if not reader.listing.roots:
        raise UsageError("A pipe has no path to prune. Name a file or a folder, or leave out --prune.")


def _is_empty(file: File) -> bool:
    """A failed export leaves a file of no bytes, which must not count as having lost its records."""
    return file.absolute is not None and not Path(file.absolute).stat().st_size


def _entry(record: Record, visit: _Visit, place: str, settings: Settings) -> _Entry:
    # Without its text, a document is told from others by its terms.
    content = orjson.dumps(
        [record.document, None if settings.keep_text else dict(record.vector)], option=orjson.OPT_SORT_KEYS
    )
    return _Entry(record, visit, Claim(visit.path, xxhash.xxh3_64_hexdigest(content), place), len(content))
