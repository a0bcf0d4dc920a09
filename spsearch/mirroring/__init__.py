"""A folder that follows a cluster's indices by reading them."""

from spsearch.mirroring.engine import MirrorEngine
from spsearch.mirroring.extraction import TermExtractor
from spsearch.mirroring.folder import Source, Stopped, is_mirror
from spsearch.mirroring.ids import Place
from spsearch.mirroring.opening import create, open

__all__ = ["MirrorEngine", "Place", "Source", "Stopped", "TermExtractor", "create", "is_mirror", "open"]
