"""One run over files: passes over the unchanged, writes the rest, and finds what has gone."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import orjson
import xxhash

from spsearch.errors import InputError, UsageError
from spsearch.index.files import indexed
from spsearch.index.files.ids import IdTable, RecordSource
from spsearch.index.files.indexed import NO_FILE, PIPE, IndexedFile, shown
from spsearch.index.records import RecordStream, prepare_reader
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record, set_id
from spsearch.model.engine import Engine, Progress
from spsearch.model.origins import Origin
from spsearch.model.results import Loaded
from spsearch.model.where import FILTER_ADVICE
from spsearch.model.wording import counted
from spsearch.readers import File, Reader

_BATCH, _BATCH_BYTES = 900, 2**23  # How many records have their ids looked up together.
_NOT_INDEXED = IndexedFile()


@dataclass(slots=True)
class _Input:
    """One file of the run."""

    number: int
    file: File
    path: str
    fingerprint: str
    indexed: IndexedFile
    needs_reading: bool
    is_complete: bool = False
    """Whether it was read to its end, with no bad record."""
    has_shared_ids: bool = False
    """Whether its own records conflict. Then the next run must read it, to warn of that again."""
    total: int = 0
    """How many documents it has given in this run."""


class _Entry(NamedTuple):
    record: Record
    input: _Input
    source: RecordSource
    size: int


class Loader:
    def __init__(self, engine: Engine, reader: Reader, keep_both: bool, progress: Progress | None) -> None:
        self._engine, self._reader, self._keep_both = engine, reader, keep_both
        self._progress = progress or (lambda _: None)
        self._settings = engine.settings
        prepare_reader(reader, self._settings)
        self._origins = engine.origins
        self._origins.prepare()
        self._was_empty = not engine.count()
        self._roots = {indexed.encoded(root) for root in reader.listing.roots}
        self._indexed = indexed.indexed_files(self._origins, self._roots)
        self._seed = xxhash.xxh3_64_intdigest(reader.recipe.encode(errors="replace"))
        self._inputs: dict[str, _Input] = {}
        for number, file in enumerate(reader.listing.files):
            key = indexed.encoded(file.absolute) if file.absolute else f"{PIPE}{number}"
            if key not in self._inputs:
                self._inputs[key] = self._input(number, file, key if file.absolute else PIPE)
        self._read_again: set[str] = set()
        """Unchanged files whose id an earlier file has taken. They are read again, so the last wins."""
        self._rewritten = 0
        """Stored documents that their own file gave again."""
        self._ids = IdTable()

    def run(self, *, prune: bool, allow_empty: bool) -> Loaded:
        inputs = self._inputs.values()
        with closing(self._ids):
            if prune:
                check_prunable(self._reader)
            written = self._write([each for each in inputs if each.needs_reading])
            written += self._write([e for e in inputs if not e.needs_reading and e.path in self._read_again])
            unchanged = sum(
                each.indexed.totals[each.fingerprint] for each in inputs if not each.needs_reading
            )
            before = sum(sum(each.counts.values()) for each in self._indexed.values())
            # Looking for what has gone is slow, and needless if every stored document is accounted for.
            gone = self._gone() if before > unchanged + self._rewritten else []
        if self._reader.unwanted and not written + unchanged:
            warnings.warn(
                f"None of the {counted(self._reader.unwanted, 'record')} passes the filter. {FILTER_ADVICE}",
                stacklevel=3,
            )
        if prune and gone and not allow_empty:
            self._refuse_to_empty(set(gone))
        pruned = self._engine.delete(gone) if prune and gone else 0
        renamed = self._ids.conflicts["renamed"]
        lost = self._ids.conflicts.total() - renamed
        example = min(gone, default=None)
        return Loaded(written + unchanged, unchanged, len(gone), example, pruned, lost, renamed)

    def _input(self, number: int, file: File, path: str) -> _Input:
        before = self._indexed.get(path, _NOT_INDEXED)
        if before.depth >= file.depth:  # A page keeps the id that the outermost folder gave it.
            file = file._replace(name=before.id, depth=before.depth)
        seed = self._seed ^ file.depth
        if links := self._reader.links(file):  # A page is read again when one that it links to comes or goes.
            seed ^= xxhash.xxh3_64_intdigest("\n".join(links).encode(errors="replace"))
        fingerprint = (file.absolute and indexed.content_hash(file.absolute, seed)) or PIPE
        needs_reading = fingerprint == PIPE or not before.is_up_to_date(fingerprint)
        if not needs_reading:
            self._reader.pass_over(file)
        return _Input(number, file, path, fingerprint, before, needs_reading)

    def _write(self, inputs: list[_Input]) -> int:
        stream = RecordStream(self._documents(inputs), self._settings, self._reader.reject)
        records = self._with_final_ids(map(self._entry, stream))
        if first := next(records, None):  # With nothing to write, no lock is taken.
            self._engine.write(chain([first], records))
        return stream.finish()

    def _documents(self, inputs: list[_Input]) -> Iterator[Document]:
        reader, id_field = self._reader, self._settings.id_field
        for input in inputs:
            self._current, input.needs_reading = input, True
            skipped, document = reader.skipped, None
            for document in reader.read(input.file):
                document[id_field] = document[reader.id_field]
                yield document
                self._progress(1)
            input.is_complete = reader.skipped == skipped
            if input.is_complete and document is None and input.indexed.counts:
                # A failed export leaves a file empty or cut short. That must not count as losing its records.
                input.is_complete = reader.is_intact(input.file)

    def _entry(self, record: Record) -> _Entry:
        """Note where the record that was just read came from."""
        # Without its text, a document is told from others by its terms.
        terms = None if self._settings.keep_text else dict(record.vector)
        content = orjson.dumps([record.document, terms], option=orjson.OPT_SORT_KEYS)
        source = RecordSource(self._current.path, xxhash.xxh3_64_hexdigest(content), self._reader.position)
        return _Entry(record, self._current, source, len(content))

    def _with_final_ids(self, entries: Iterable[_Entry]) -> Iterator[Record]:
        marked = (
            (entry, after is None or after.input is not entry.input)
            for entry, after in pairwise(chain(entries, [None]))
            if entry
        )
        for batch in batched(marked, _BATCH, size=lambda each: each[0].size, most_size=_BATCH_BYTES):
            stored = {} if self._was_empty else self._stored_origins([entry for entry, _ in batch])
            for entry, is_last in batch:
                yield self._with_final_id(entry, stored.get(entry.record.id), is_last)

    def _stored_origins(self, entries: list[_Entry]) -> dict[str, Origin]:
        """Return an origin for each stored document with one of these ids, even if it remembers no file."""
        first = {entry.record.id: entry for entry in reversed(entries)}
        origins = self._origins.of(first.keys())
        others = first.keys() - origins.keys()
        for id, stored in self._engine.get(others).items() if others else ():
            record = first[id].record
            if record.vector:  # Compare the terms, since the first release read a file into other fields.
                is_same = dict(stored.vector) == dict(record.vector)
            else:
                is_same = stored.document == record.document
            origins[id] = Origin(NO_FILE, 0, "", first[id].source.digest if is_same else "")
        return origins

    def _with_final_id(self, entry: _Entry, stored: Origin | None, is_last: bool) -> Record:
        record, input, source, _ = entry
        id = record.id
        if self._keep_both or input.indexed.aliases:
            id = self._ids.free_id(id, source, stored, input.indexed.aliases)
        if id != record.id:
            set_id(record.document, self._settings.id_field, id)
        before = self._ids.assign(id, source)
        if before and before.file == input.path:
            input.has_shared_ids |= before.digest != source.digest
        else:
            input.total += 1
        if stored and not before and id == record.id:
            self._replace(entry, stored)
        total = input.total if is_last and input.is_complete and not input.has_shared_ids else 0
        origin = Origin(input.path, input.file.depth, input.fingerprint, source.digest, total)
        return Record(id, record.document, record.vector, origin)

    def _replace(self, entry: _Entry, stored: Origin) -> None:
        """Account for the stored document that a record replaces.

        If that came from a file which this run reads, then reading it shows whether it still has the record.
        """
        other = self._inputs.get(stored.file)
        if stored.file == entry.input.path != PIPE:
            self._rewritten += 1
        elif other and other.number > entry.input.number:
            self._read_again.add(other.path)
        elif stored.digest != entry.source.digest and not (other and other.is_complete):
            self._ids.count_replaced(entry.record.id, stored)

    def _refuse_to_empty(self, gone: set[str]) -> None:
        """When a folder gives nothing, a failed mount or a wrong filter is the likeliest cause."""
        giving = [each.path for each in self._inputs.values() if each.total or not each.needs_reading]
        for root in sorted(self._roots):
            if root in self._inputs and not self._reader.where:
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
        """Return the ids of the documents that came from these paths, and that they no longer give."""
        gone, kept_file = [], None
        for id, origin in indexed.origins_under(self._origins, self._roots):
            input = self._inputs.get(origin.file)
            if input is None:
                # A file that was named by itself may be one that its folder passes over.
                was_found_here = indexed.root_of(origin) in self._roots
                is_gone = was_found_here or not os.path.lexists(indexed.decoded(origin.file))
            elif not input.needs_reading:
                is_gone = origin.fingerprint != input.fingerprint
            elif (is_gone := self._ids.get(id) is None) and not input.is_complete:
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
