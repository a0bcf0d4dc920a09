"""The engine for OpenSearch and Elasticsearch. Raw server JSON stays in here."""

from spsearch.opensearch.attach import attach, plan_attach
from spsearch.opensearch.connect import locate
from spsearch.opensearch.create import create
from spsearch.opensearch.engine import open

__all__ = ["attach", "create", "locate", "open", "plan_attach"]
