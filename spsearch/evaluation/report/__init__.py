"""What either experiment found, for a terminal, JSON or a page."""
