"""Ranking by the cluster itself, for an index that spsearch created or is attached to."""
