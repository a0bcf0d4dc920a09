"""Finds a mirror's best documents among those that pass a filter which only the cluster can evaluate."""

from spsearch.bridge.ranking.by_ids.sieve import Memory as FilterCache

__all__ = ["FilterCache"]
