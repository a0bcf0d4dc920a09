"""What the bridge changes in a reply: our own field goes, and paths are filtered as on the server."""
