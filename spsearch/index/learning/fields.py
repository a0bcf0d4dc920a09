"""Checks the fields that the user named as signals, and finds out how to compare their values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spsearch.errors import InputError, NotFoundError, UsageError
from spsearch.measure.learned.fields import as_number, embedding_of
from spsearch.mirroring import MirrorEngine
from spsearch.model.documents import Document, values_at
from spsearch.model.engine import Engine, Stage
from spsearch.model.learned import FieldKind, Learned
from spsearch.model.settings import Settings
from spsearch.relevance.questions import QuerySet

_TITLES = ("title", "subject", "summary", "headline", "heading", "name")
_SAMPLE = 2000  # Distinct values of a field that decide its kind.
_MIN_READABLE = 0.9  # The share of those that must be numbers or dates. Others, such as "n/a", are missing.
_KINDS: tuple[FieldKind, ...] = ("number", "date", "date, month first")


@dataclass(frozen=True, slots=True)
class SignalFields:
    chosen: Learned
    """It names the fields, and has no weights yet."""
    unkept: Mapping[str, Document]
    """By id, those of the fields that a mirror does not keep yet. Each is under its whole dotted path."""


def check_names(settings: Settings, answers: str | None, named: Sequence[str | None]) -> None:
    """`answers` is the field of links or labels. No signal may read it, or it would only learn to copy it."""
    if answers in settings.text_fields:
        raise UsageError(
            f"{answers!r} is a text field of the index, so its words would give the answer away. "
            "Learn on an index whose text leaves it out."
        )
    for name in [answers, *named]:
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise UsageError(f"{name!r} cannot name a field. Give a name such as created or meta.author.")
    for name in named:
        if _overlaps(name, answers):
            raise UsageError(
                f"{answers!r} says what is relevant, so it cannot be a signal too. Leave {name!r} out."
            )


def read(
    engine: Engine, signals: Sequence[str], vector_field: str | None, title_field: str | None, stage: Stage
) -> SignalFields:
    titles = [title_field] if title_field else _likely_titles(engine.settings)
    fields = list(dict.fromkeys([*signals, *titles, *filter(None, [vector_field])]))
    lacking = engine.lacking(fields) if isinstance(engine, MirrorEngine) else []
    samples = {field: set[str]() for field in fields if field != vector_field or field in signals}
    lengths: dict[int, str] = {}  # For each length of vector, the first document that has it.
    unkept: dict[str, Document] = {}
    with stage("Reading the signals' fields", engine.count()) as progress:
        for id, document in engine.scan_fields(fields) if fields else ():
            for field, sample in samples.items():
                if len(sample) < _SAMPLE:
                    sample.update(filter(None, (str(value).strip() for value in values_at(document, field))))
            vector = embedding_of(document, vector_field) if vector_field else None
            if vector is not None:
                lengths.setdefault(len(vector), id)
            if lacking:
                unkept[id] = {field: list(values_at(document, field)) for field in lacking}
                if vector is not None and vector_field in lacking:
                    unkept[id][vector_field] = vector.astype(np.float32)  # A list takes eight times the room.
            progress(1)

    for field in [*signals, *filter(None, [title_field])]:
        if not samples.get(field):
            raise NotFoundError(f"No document in {engine.target} has a value for {field!r}. Check its name.")
    if vector_field:
        _check_vectors(engine.target, vector_field, lengths)
    title = next((field for field in titles if samples.get(field)), None)
    kinds = {field: _kind(samples[field]) for field in signals}
    return SignalFields(Learned(title_field=title, vector_field=vector_field, fields=kinds), unkept)


def for_questions(chosen: Learned, questions: QuerySet) -> Learned:
    """Return what to cross-validate: the questions' links, and no signal that reads the field of answers."""
    return replace(
        chosen,
        title_field=None if _overlaps(chosen.title_field, questions.field) else chosen.title_field,
        fields={name: kind for name, kind in chosen.fields.items() if not _overlaps(name, questions.field)},
        links=questions.links,
        links_field=None,
    )


def _overlaps(one: str | None, other: str | None) -> bool:
    """Whether two fields are the same, or one lies inside the other."""
    return bool(one and other and (f"{one}.".startswith(f"{other}.") or other.startswith(f"{one}.")))


def _likely_titles(settings: Settings) -> list[str]:
    """A text field with a title's usual name, or else the heaviest one, or else the field `title`."""
    if not settings.keep_text:
        return []
    weights = settings.field_weights
    named = [field for name in _TITLES for field in weights if field.rpartition(".")[2].casefold() == name]
    heaviest = [max(weights, key=weights.__getitem__)] if len(set(weights.values())) > 1 else []
    return [*named, *heaviest, "title"] if len(weights) > 1 else ["title"]


def _check_vectors(target: str, field: str, lengths: Mapping[int, str]) -> None:
    if max(lengths, default=0) < 2:
        raise NotFoundError(
            f"No document in {target} has an array of numbers in {field!r}. Check --vector-field."
        )
    if len(lengths) > 1:
        (length, id), (other_length, other), *_ = lengths.items()
        raise InputError(
            f"The vectors in {field!r} are of unequal length: {id!r} has {length:,} numbers, and "
            f"{other!r} has {other_length:,}. Embed every document with one model."
        )


def _kind(values: set[str]) -> FieldKind:
    if all(len(each) == 8 and each.isdigit() and math.isfinite(as_number(each, "date")) for each in values):
        return "date"  # As numbers, 20240131 and 20240201 would be 70 apart.
    readable = {kind: sum(math.isfinite(as_number(value, kind)) for value in values) for kind in _KINDS}
    best = max(readable, key=readable.__getitem__)
    # In a field with few distinct values, one placeholder would be over a tenth of them.
    all_but_one = len(values) > 3 and readable[best] == len(values) - 1
    return best if readable[best] >= _MIN_READABLE * len(values) or all_but_one else "category"
