"""The mirrors that a bridge keeps: which there are, and how each is built and kept in step."""
