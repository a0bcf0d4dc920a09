"""Which ranking wins on this data? An experiment on a live index."""
