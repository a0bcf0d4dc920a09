"""A folder that follows a cluster's indices by reading them."""

from spsearch.mirroring.creation import create
from spsearch.mirroring.engine import MirrorEngine
from spsearch.mirroring.extraction import TermExtractor
from spsearch.mirroring.ids import DocumentRef

__all__ = ["DocumentRef", "MirrorEngine", "TermExtractor", "create"]
