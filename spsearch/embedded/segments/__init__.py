"""The inverted index: immutable segments of postings, and the snapshots that searches run on."""
