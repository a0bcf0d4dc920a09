"""Compiled building blocks that both measures use, and how they are compiled and spread over threads."""
