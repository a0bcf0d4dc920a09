"""A corpus as a matrix of counts, and the measures that rank it in memory."""
