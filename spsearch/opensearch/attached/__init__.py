"""How somebody else's index is attached, followed and detached."""
