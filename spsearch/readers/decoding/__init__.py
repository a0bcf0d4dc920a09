"""Bytes to text: compression, encodings and lines."""
