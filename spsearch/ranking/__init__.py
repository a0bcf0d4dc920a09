"""The one way down that every search takes: examples, retrieve, rerank, page."""
