"""Chooses the text fields from the first records, and raises an error when a named field is missing."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from spsearch.errors import InputError, UsageError
from spsearch.model.documents import EXPORTED, Document
from spsearch.model.settings import Settings
from spsearch.readers.fields.known_tools import Tool, recognise
from spsearch.readers.fields.names import body_field, field_names, fold, has_field, name_list
from spsearch.readers.fields.text import text_candidates
from spsearch.readers.file_reader import SAMPLE_BYTES, SAMPLE_RECORDS, FileReader, reread
from spsearch.readers.files import File
from spsearch.readers.settings import ReadSettings


def choose_for_file(first: FileReader, others: Sequence[File]) -> Settings | None:
    """Put the fields into the first file's settings. If it is an export, return its index's settings."""
    source, settings = first.source, first.source.settings
    if exported := _exported_settings(first):
        id_field = settings.id_field if settings.id_is_named else exported.id_field
        text_fields = settings.text_fields or exported.text_fields
        settings = replace(settings, text_fields=text_fields, id_field=id_field)
    if not settings.into and source.is_page:
        _require_in_pages(source.name, others, settings, first.sample)
    sample, tool = first.sample, first.tool
    if not sample and first.unwanted:  # The filter may pass records of a later file.
        sample = list(islice(filter(settings.where, reread(others, settings)), SAMPLE_RECORDS))
        tool = recognise(sample)
    named = settings.text_fields
    text_fields = named or source.usual_text_fields or _guess_text(source.name, sample, tool, settings)
    source.settings = replace(settings, text_fields=text_fields)
    if named and not first.needs_no_text_field:
        # A file may lack some of an existing index's fields, but none that a flag names.
        for names in [named] if settings.into else [(name,) for name in named]:
            _require(first, names, others)
    _require_ids(first)
    return exported


def choose_for_folder(folder: str, files: Sequence[File], settings: ReadSettings) -> ReadSettings:
    """Return the settings with their text fields, where the first of the files lies in a folder."""
    if not settings.into and any(file.kind == "page" for file in files):
        _require_in_pages(folder, files, settings)
    has_pages = any(file.kind == "page" and file.folder == folder for file in files)
    records = [file for file in files if file.kind == "records" and file.folder == folder]
    if settings.text_fields and has_pages:
        return settings
    opened = _sample_files(records, settings)
    if settings.text_fields:
        if opened and not opened[0].needs_no_text_field:
            _require(opened[0], settings.text_fields, records)
        return settings
    sample = [document for each in opened for document in each.sample]
    tool = opened[0].tool if opened else None
    if has_pages and not tool and not text_candidates(sample, settings.id_field)[0]:
        sample = []
    return replace(settings, text_fields=_guess_text(folder, sample, tool, settings))


def open_file(file: File, settings: ReadSettings) -> FileReader | None:
    """Open a file once the fields are chosen. Return None for a folder's file that holds no documents."""
    if file.kind == "maybe records":
        with suppress(InputError):
            if (current := FileReader(file, settings.quiet())).has_text:
                return current
    else:
        current = FileReader(file, settings)
        if not file.folder:
            if not current.has_text:
                _require(current, settings.text_fields)
            _require_ids(current)
            return current
        if current.has_text or not current.sample or current.errors():
            return current
    settings.notify(
        f"Passing over the files in {file.folder} whose records have no {name_list(settings.text_fields)}."
    )
    return None


def _sample_files(files: Sequence[File], settings: ReadSettings) -> list[FileReader]:
    """Open files until their samples are as large as that of one file. Return those that have records."""
    opened, count, size = [], 0, 0
    for file in files[:SAMPLE_RECORDS]:
        with suppress(InputError):  # It is reported when the file is read.
            opened.append(FileReader(file, replace(settings.quiet(), skip_bad=True)))
            count, size = count + len(opened[-1].sample), size + opened[-1].sample_bytes
        if count >= SAMPLE_RECORDS or size > SAMPLE_BYTES:
            break
    return [each for each in opened if each.sample]


def _exported_settings(first: FileReader) -> Settings | None:
    own = first.sample[0].get(EXPORTED) if first.sample else None
    if not isinstance(own, dict) or "settings" not in own:
        return None
    try:
        return Settings.from_json(own["settings"])
    except (TypeError, ValueError, AttributeError, UsageError) as error:
        raise InputError(
            f"{first.source.name} starts with settings that cannot be used ({error}). "
            "Export it again, or upgrade spsearch."
        ) from None


def _guess_text(
    name: str, sample: Sequence[Document], tool: Tool | None, settings: ReadSettings
) -> tuple[str, ...]:
    if not sample or any(has_field(document, "text") or EXPORTED in document for document in sample):
        return ("text",)
    if tool:
        fields = tool.text_fields(sample)
        settings.notify(
            f"Using {name_list(fields)} as text, as usual for {tool.name}. Pass --text-field to change that."
        )
        return fields
    obvious, candidates = text_candidates(sample, settings.id_field)
    if obvious is None:
        raise InputError(
            f"{name} has no field 'text'. Pass --text-field with one or more of: "
            f"{name_list(candidates or field_names(sample))}."
        )
    settings.notify(f"Using the field {name_list([obvious])} as text. Pass --text-field to change that.")
    return (obvious,)


def _require_in_pages(
    name: str, files: Sequence[File], settings: ReadSettings, sample: Sequence[Document] = ()
) -> None:
    """Check that each text field is either the pages' body, or a field that some page or record has."""
    body = body_field(settings.text_fields)
    missing = [field for field in settings.text_fields if field != body]
    if not missing:
        return
    # If no text field has a usual name for a body, a page's body is read into one of them. So finding that
    # field in a page does not show that the user named it rightly.
    stand_in = None if body or fold(settings.text_field) == "title" else settings.text_field
    plain = replace(settings, text_fields=tuple(f for f in ("title", "text") if f != settings.id_field))
    others = ((file.kind == "page", document) for file in files for document in reread([file], plain))
    seen: dict[str, None] = {}
    for is_page, document in chain(((True, page) for page in sample), others):
        missing = [f for f in missing if not has_field(document, f) or (is_page and f == stand_in)]
        if not missing:
            return
        if len(seen) < SAMPLE_RECORDS:
            seen |= dict.fromkeys(field_names([document]))
    if seen:
        has = [field for field in seen | {"text": None} if field != stand_in or not sample]
        if missing[0] in has:
            raise InputError(f"The pages of {name} have their body in the field text. Add --text-field text.")
        raise InputError(
            f"{name} has no field {missing[0]!r} (it has {name_list(has)}). "
            "Pass --text-field with one of those."
        )


def _require_ids(current: FileReader) -> None:
    if (id_field := current.source.settings.id_field) != "id":
        _require(current, [id_field])


def _require(current: FileReader, names: Sequence[str], others: Sequence[File] = ()) -> None:
    """Check that some record has one of the fields: in the sample, or else anywhere in the files."""
    source, sample, settings = current.source, current.sample, current.source.settings
    if not sample or not source.has_field_names:
        return
    rest = reread(others if source.has_columns else [current.file, *others], settings)
    if any(has_field(document, name) for document in chain(sample, rest) for name in names):
        return
    obvious = text_candidates(sample, settings.id_field)[0]
    if settings.id_field in names:
        remedy = "Pass --id-field with one of those."
    elif settings.into:
        remedy = (
            "An index keeps the text fields that it was made with. Rename "
            f"{name_list([obvious]) if obvious else 'one of those'} to {names[-1]}, or name a new index."
        )
    else:
        remedy = f"Pass --text-field {name_list([obvious]) if obvious else 'with one of those'}."
    raise InputError(
        f"{source.name} has no field {' or '.join(map(repr, names))} "
        f"(it has {name_list(field_names(sample)) or 'none'}). {remedy}"
    )
