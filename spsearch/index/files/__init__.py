"""Keeps an index in step with files, and writes an index out as one."""
