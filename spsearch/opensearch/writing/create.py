"""Makes a new index and its companion from index_templates/."""

import logging
import secrets
from dataclasses import replace

from spsearch.cluster.names import Location, describe
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError, ServerError, StorageError, UsageError
from spsearch.model.settings import OWN_FIELD, Settings, is_own
from spsearch.opensearch.storage.companion import Companion, create_index
from spsearch.opensearch.storage.own_fields import exposure_warning
from spsearch.opensearch.storage.resources import template
from spsearch.opensearch.storage.state import State

_log = logging.getLogger("spsearch")

# The Snowball stemmers that every tested server has, by the client's name for them.
_SNOWBALL = {
    *("arabic", "armenian", "basque", "catalan", "danish", "dutch", "english", "estonian", "finnish"),
    *("french", "german", "hungarian", "irish", "italian", "lithuanian", "norwegian", "porter"),
    *("portuguese", "romanian", "russian", "spanish", "swedish", "turkish"),
}
# The analyzers that ignore every accent. The others keep some, which the server's `asciifolding` cannot do.
_WITHOUT_ACCENTS = {"standard", "basque", "catalan", "dutch", "english", "italian", "porter"}


def create(location: Location, settings: Settings, shards: int) -> None:
    cluster, name = location.cluster, location.name
    if name != name.lower():
        raise UsageError(f"A server takes no capitals in an index's name. Name it {name.lower()}.")
    companion = Companion(cluster, name)
    companion.exists()  # This raises if its name is taken, before anything is made.
    origin = secrets.token_hex(8)
    try:
        create_index(cluster, name, _definition(settings, shards, origin))
    except ServerError as refusal:
        if refusal.status != 400:
            raise
        try:
            meta = describe(location).mapping.raw.get("_meta", {})
        except NotFoundError:
            raise refusal from None
        if meta.get(OWN_FIELD, {}).get("origin") != origin:  # If it is ours, only the reply was lost.
            raise StorageError(
                f"{location} already exists. Choose another name, or use spsearch.open or spsearch attach."
            ) from None
    companion.create(State(settings, origin))
    if cluster.is_secured():
        _log.warning(exposure_warning(name, settings))


def server_has_stemmer(settings: Settings) -> bool:
    """Whether the server's own queries can stem as the index does. It is true if the index does not stem."""
    return settings.analyzer in (None, "standard", "whitespace", *_SNOWBALL)


def _definition(settings: Settings, shards: int, origin: str) -> Json:
    body = template("documents")
    body["settings"]["number_of_shards"] = shards
    analysis = body["settings"]["analysis"]
    if settings.analysis_version > 2 and settings.analyzer in _WITHOUT_ACCENTS:
        analysis["analyzer"]["spsearch_text"]["filter"].append("asciifolding")
    if settings.analyzer in _SNOWBALL:
        analysis["filter"]["spsearch_stems"] = {"type": "snowball", "language": settings.analyzer.title()}
        analysis["analyzer"]["spsearch_text"]["filter"].append("spsearch_stems")
    text = {
        "type": "text",
        "analyzer": "whitespace" if settings.analyzer == "whitespace" else "spsearch_text",
    }
    for name in settings.text_fields:
        if name.startswith("_") or is_own(name):
            raise UsageError(f"On a server, the name {name!r} is reserved. Rename the text field.")
        body["mappings"]["properties"][name] = text
    own = body["mappings"]["properties"][OWN_FIELD] = template("fields")
    own["properties"]["vector"]["analyzer"] = "spsearch_vector"
    body["mappings"]["_meta"] = meta_of(settings, origin)
    return body


def meta_of(settings: Settings, origin: str) -> Json:
    """Return a created index's `_meta`, from which a lost companion can be made again."""
    if settings.learned:  # A mapping is no place for documents' ids: it is shown widely, and must stay small.
        settings = replace(settings, learned=replace(settings.learned, links={}, examples=()))
    return {OWN_FIELD: {"format": settings.format, "origin": origin, "settings": settings.to_json()}}
