"""A folder that follows a cluster's indices by reading them."""

from spsearch.mirroring.counting import Counting
from spsearch.mirroring.engine import MirrorEngine
from spsearch.mirroring.folder import Source, Stopped, is_mirror
from spsearch.mirroring.ids import Place
from spsearch.mirroring.opening import create, open

__all__ = ["Counting", "MirrorEngine", "Place", "Source", "Stopped", "create", "is_mirror", "open"]
