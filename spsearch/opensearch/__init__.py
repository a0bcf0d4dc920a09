"""The engine for OpenSearch and Elasticsearch. The bridge and the index use only what is named here."""

from spsearch.opensearch.attached.attach import attach, plan_attach
from spsearch.opensearch.attached.detach import detach
from spsearch.opensearch.attached.replacement import attach_replacement
from spsearch.opensearch.engine import FRESHNESS, OpenSearchEngine
from spsearch.opensearch.query.plan import LARGEST_K, Plan
from spsearch.opensearch.storage.index import is_searchable, why_unranked
from spsearch.opensearch.storage.own_fields import DIGEST, aside_of
from spsearch.opensearch.writing.create import create

__all__ = [
    "DIGEST",
    "FRESHNESS",
    "LARGEST_K",
    "OpenSearchEngine",
    "Plan",
    "aside_of",
    "attach",
    "attach_replacement",
    "create",
    "detach",
    "is_searchable",
    "plan_attach",
    "why_unranked",
]
