"""The formulas of the measures, one a file, and a naive reference to check them against."""
