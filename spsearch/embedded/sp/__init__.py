"""Sp on a folder's postings."""
