from spsearch.cli.main import main

__all__ = ["main"]
