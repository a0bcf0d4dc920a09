"""Better "more like this" for OpenSearch and Elasticsearch, or with no server, by the Sp measure."""

from typing import Any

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
from spsearch.index.groups import Duplicate
from spsearch.index.index import Index
from spsearch.index.jobs import Classification
from spsearch.index.learning.report import LearningReport
from spsearch.index.targets import attach, create, mirror, open, plan_attach
from spsearch.index.verify import Verification
from spsearch.model.connection import Connection
from spsearch.model.results import Drift, Hit, Info, Loaded, MirrorStatus, Part, Result, Synced
from spsearch.model.settings import Settings

__all__ = [
    "Classification",
    "Connection",
    "Drift",
    "DriftWarning",
    "Duplicate",
    "Error",
    "Hit",
    "Index",
    "Info",
    "InputError",
    "LearningReport",
    "Loaded",
    "MirrorStatus",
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
    "mirror",
    "open",
    "plan_attach",
    "sp_matrix",
]


def sp_matrix(queries: Any, collection: Any = None) -> Any:
    """Return a NumPy array of Sp between the rows of two count matrices, which may be sparse or dense.

    The statistics come from `collection`. Without one, the queries are the collection.
    """
    from spsearch.embedded import pairwise  # It loads numba and SciPy.

    return pairwise.sp_matrix(queries, queries if collection is None else collection)
