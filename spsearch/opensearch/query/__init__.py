"""How a query runs on a server."""
