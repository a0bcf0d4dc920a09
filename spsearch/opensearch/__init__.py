"""The engine for OpenSearch and Elasticsearch. The layers above use only what is named here."""

from spsearch.opensearch.attached.attach import attach, plan_attach
from spsearch.opensearch.engine import FRESHNESS, OpenSearchEngine
from spsearch.opensearch.query.plan import LARGEST_K, Plan
from spsearch.opensearch.storage.own_fields import DIGEST, aside_of
from spsearch.opensearch.storage.view import is_searchable
from spsearch.opensearch.writing.create import create

__all__ = [
    "DIGEST",
    "FRESHNESS",
    "LARGEST_K",
    "OpenSearchEngine",
    "Plan",
    "aside_of",
    "attach",
    "create",
    "is_searchable",
    "plan_attach",
]
