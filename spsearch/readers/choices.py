"""Settles which fields are the text, and says so when a field that was named is missing."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from spsearch.errors import InputError, UsageError
from spsearch.model import settings as model
from spsearch.model.documents import EXPORTED, Document
from spsearch.readers.decoding.settings import ReadSettings
from spsearch.readers.fields.names import body_field, field_names, fold, has_field, listing
from spsearch.readers.fields.text import text_candidates
from spsearch.readers.fields.tools import Tool, recognise
from spsearch.readers.files import File, Listing
from spsearch.readers.inputs import SAMPLE_BYTES, SAMPLE_RECORDS, Input, quietly, reread


def choose_fields(
    found: Listing, settings: ReadSettings, into: model.Settings | None, skip_bad: bool
) -> tuple[Input | None, model.Settings | None, ReadSettings]:
    """Return the first file if it had to be opened, what an export says of its index, and the fields."""
    if not found.files:
        return None, None, settings
    file, *others = found.files
    if file.folder:
        if not into and any(each.kind == "note" for each in found.files):
            _require_in_pages(file.folder, found.files, settings)
        return (
            None,
            None,
            _choose_for_folder([f for f in found.files if f.folder == file.folder], settings, into),
        )
    first = Input(file, settings, skip_bad=skip_bad)
    if exported := _exported_settings(first):
        id_field = settings.id_field if settings.id_is_named else exported.id_field
        settings = replace(
            settings, text_fields=settings.text_fields or exported.text_fields, id_field=id_field
        )
    named = settings.text_fields
    if not into and first.source.is_whole:
        _require_in_pages(first.source.name, others, settings, first.sample)
    sample, tool = first.sample, first.tool
    if not sample and first.unwanted:  # The filter may pass records of a later file.
        later = (each for other in others for each in reread(other, settings))
        sample = list(itertools.islice(filter(settings.where, later), SAMPLE_RECORDS))
        tool = recognise(sample)
    usual = first.source.usual_text_fields
    settings = replace(
        settings, text_fields=named or usual or _choose_text(first.source.name, sample, tool, settings)
    )
    first.source.settings = settings
    if named and not _needs_no_text_field(first):
        for names in [named] if into else [(name,) for name in named]:
            _require(first, names, None if into else "--text-field", others)
    _require_ids(first)
    return first, exported, settings


def open_next(
    file: File, settings: ReadSettings, into: model.Settings | None, skip_bad: bool
) -> Input | None:
    """Open a file once the fields are settled. Return None for a folder's JSON that holds no documents."""
    current = None
    with suppress(*([InputError] if file.kind == "maybe records" else [])):
        current = Input(
            file, quietly(settings) if file.kind == "maybe records" else settings, skip_bad=skip_bad
        )
    if current and file.kind == "note":
        return current
    if current and (_needs_no_text_field(current) or any(map(current.has, settings.text_fields))):
        _require_ids(current)
    elif current and not file.folder:
        _require(current, settings.text_fields, None if into else "--text-field")
        _require_ids(current)
    elif not current or file.kind == "maybe records" or (current.sample and not current.errors()):
        settings.notify(
            f"Passing over the files in {file.folder} whose records have no {listing(settings.text_fields)}."
        )
        return None
    return current


def _choose_for_folder(
    files: Sequence[File], settings: ReadSettings, into: model.Settings | None
) -> ReadSettings:
    records = [file for file in files if file.kind == "records"]
    has_notes = any(file.kind == "note" for file in files)
    if settings.text_fields and has_notes:
        return settings
    opened, count, size = [], 0, 0
    for file in records[:SAMPLE_RECORDS]:
        with suppress(InputError):  # It is reported in its turn.
            opened.append(Input(file, quietly(settings), skip_bad=True))
            count, size = count + len(opened[-1].sample), size + opened[-1].size
        if count >= SAMPLE_RECORDS or size > SAMPLE_BYTES:
            break
    opened = [each for each in opened if each.sample]
    if settings.text_fields:
        if opened and not _needs_no_text_field(opened[0]):
            _require(opened[0], settings.text_fields, None if into else "--text-field", records)
        return settings
    sample = [document for each in opened for document in each.sample]
    tool = opened[0].tool if opened else None
    if has_notes and not tool and not text_candidates(sample, settings.id_field)[0]:
        sample = []
    return replace(settings, text_fields=_choose_text(str(files[0].folder), sample, tool, settings))


def _exported_settings(first: Input) -> model.Settings | None:
    own = first.sample[0].get(EXPORTED) if first.sample else None
    if not isinstance(own, dict) or "settings" not in own:
        return None
    try:
        return model.Settings.from_json(own["settings"])
    except (TypeError, ValueError, AttributeError, UsageError) as error:
        raise InputError(
            f"{first.source.name} starts with settings that cannot be used ({error}). "
            "Export it again, or upgrade spsearch."
        ) from None


def _choose_text(
    name: str, sample: Sequence[Document], tool: Tool | None, settings: ReadSettings
) -> tuple[str, ...]:
    if not sample or any(has_field(document, "text") or EXPORTED in document for document in sample):
        return ("text",)
    if tool:
        # A reference's abstract may first come late in the file.
        fields = [
            f for f in (tool.title, tool.body) if tool.is_sparse or any(has_field(d, f) for d in sample if f)
        ]
        settings.notify(
            f"Using {listing(fields)} as text, as usual for {tool.name}. Pass --text-field to change that."
        )
        return tuple(fields)
    obvious, candidates = text_candidates(sample, settings.id_field)
    if obvious is None:
        raise InputError(
            f"{name} has no field 'text'. Pass --text-field with one or more of: "
            f"{listing(candidates or field_names(sample))}."
        )
    settings.notify(f"Using the field {listing([obvious])} as text. Pass --text-field to change that.")
    return (obvious,)


def _needs_no_text_field(current: Input) -> bool:
    """True if the format has no field names, if a known tool's names stand in, or if counts are exported."""
    return not current.source.has_field_names or bool(current.renames()) or current.has(EXPORTED)


def _require_in_pages(
    name: str, files: Sequence[File], settings: ReadSettings, sample: Sequence[Document] = ()
) -> None:
    """Insist that each text field is either the pages' body, or a field that some page or record has."""
    body = body_field(settings.text_fields)
    missing = [field for field in settings.text_fields if field != body]
    # With no usual name for it, the body is read into a field of any name. That one must be a record's.
    holder = None if body or fold(settings.text_field) == "title" or not missing else settings.text_field
    plain = replace(settings, text_fields=("title", "text"))
    others = ((file.kind == "note", each) for file in files for each in reread(file, plain))
    seen: dict[str, None] = {}
    found = itertools.chain(((True, each) for each in sample), others)
    while missing and (each := next(found, None)):
        is_page, document = each
        missing = [f for f in missing if not has_field(document, f) or (is_page and f == holder)]
        seen |= dict.fromkeys(field_names([document]) if len(seen) < SAMPLE_RECORDS else ())
    if missing and seen:
        has = [field for field in seen | {"text": None} if field != holder or not sample]
        if missing[0] in has:
            raise InputError(f"The pages of {name} have their body in the field text. Add --text-field text.")
        raise InputError(
            f"{name} has no field {missing[0]!r} (it has {listing(has)}). "
            "Pass --text-field with one of those."
        )


def _require_ids(current: Input) -> None:
    if (id_field := current.source.settings.id_field) != "id" and not current.file.folder:
        _require(current, [id_field], "--id-field")


def _require(current: Input, names: Sequence[str], flag: str | None, others: Sequence[File] = ()) -> None:
    """Insist that some record has one of the fields: in the sample, or else anywhere in the files.

    With no `flag`, the names are an existing index's, which no flag can change.
    """
    source, sample = current.source, current.sample
    if not sample or not source.has_field_names:
        return
    files = [*([] if source.has_columns else [current.file]), *others]
    rest = itertools.chain.from_iterable(reread(file, source.settings) for file in files)
    if any(has_field(document, name) for document in itertools.chain(sample, rest) for name in names):
        return
    id_field = source.settings.id_field
    obvious = None if id_field in names else text_candidates(sample, id_field)[0]
    if flag:
        remedy = f"Pass {flag} {listing([obvious]) if obvious else 'with one of those'}."
    else:
        remedy = (
            "An index keeps the text fields that it was made with. "
            f"Rename {listing([obvious]) if obvious else 'one of those'} to {names[-1]}, or name a new index."
        )
    raise InputError(
        f"{source.name} has no field {' or '.join(map(repr, names))} "
        f"(it has {listing(field_names(sample)) or 'none'}). {remedy}"
    )
