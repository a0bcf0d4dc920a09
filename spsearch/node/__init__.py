"""Real search servers on loopback, assembled with Maven and run with Java."""

from spsearch.node.cluster import Cluster
from spsearch.node.process import Node
from spsearch.node.tools import missing_tools

__all__ = ["Cluster", "Node", "missing_tools"]
