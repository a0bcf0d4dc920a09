"""Files to documents: one streaming reader for every format."""

from spsearch.readers.formats import FORMATS
from spsearch.readers.reader import Reader
from spsearch.readers.texts import read_text

__all__ = ["FORMATS", "Reader", "read_text"]
