"""`related` on a folder's postings."""
