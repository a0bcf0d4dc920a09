"""Which ranking wins on this data? An experiment on an index, on a server or in a folder."""
