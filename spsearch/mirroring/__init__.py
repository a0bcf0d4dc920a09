"""A folder that follows a cluster's indices by reading them."""

from spsearch.mirroring.contents import Contents
from spsearch.mirroring.engine import MirrorEngine
from spsearch.mirroring.extraction import TermExtractor
from spsearch.mirroring.folder import is_mirror
from spsearch.mirroring.ids import Place
from spsearch.mirroring.locks import Stopped
from spsearch.mirroring.opening import create, open

__all__ = ["Contents", "MirrorEngine", "Place", "Stopped", "TermExtractor", "create", "is_mirror", "open"]
