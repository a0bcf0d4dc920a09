"""The demo's corpus, and the small comparison that runs on it."""
