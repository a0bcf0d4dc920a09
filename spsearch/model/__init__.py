"""The values that cross module borders, and the protocol that an engine fulfils."""
