"""Puts the best ids and their scores in the place of each clause, and leaves the rest to the cluster."""
