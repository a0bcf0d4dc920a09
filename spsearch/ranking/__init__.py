"""The stages that every search goes through once it has its examples: retrieve, rerank and page."""
