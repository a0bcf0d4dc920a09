"""Ranking by mirrors that the bridge keeps for itself: `serve --mirror`. See docs/bridge-mirrors.md."""
