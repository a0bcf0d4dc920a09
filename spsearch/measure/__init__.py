"""The measure: Sp from histograms, the hybrid, and a naive reference to check them against."""
