"""An HTTP service in front of one cluster, which answers `more_like_this` by Sp. See docs/bridge.md."""
