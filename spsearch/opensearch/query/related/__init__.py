"""`related` on a server, which finds candidates for the client to score."""
