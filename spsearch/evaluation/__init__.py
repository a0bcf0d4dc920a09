"""Evidence: the paper's protocol on files, an experiment on a live index, and the report of either."""
