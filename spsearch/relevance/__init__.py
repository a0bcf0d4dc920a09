"""What counts as relevant, and how a ranking is scored against it. Both `learn` and `compare` use it."""
