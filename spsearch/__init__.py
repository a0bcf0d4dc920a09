"""Better "more like this" for OpenSearch and Elasticsearch, or with no server, by the Sp measure."""

from spsearch.errors import (
    DriftWarning,
    Error,
    InputError,
    NotFoundError,
    ServerError,
    StorageError,
    UnreachableError,
    UsageError,
)
from spsearch.index.index import Index
from spsearch.index.targets import attach, create, open, plan_attach
from spsearch.index.verify import Verification
from spsearch.model.connection import Connection
from spsearch.model.results import Drift, Hit, Info, Part, Result, Synced
from spsearch.model.settings import Settings

__all__ = [
    "Connection",
    "Drift",
    "DriftWarning",
    "Error",
    "Hit",
    "Index",
    "Info",
    "InputError",
    "NotFoundError",
    "Part",
    "Result",
    "ServerError",
    "Settings",
    "StorageError",
    "Synced",
    "UnreachableError",
    "UsageError",
    "Verification",
    "attach",
    "create",
    "open",
    "plan_attach",
]
