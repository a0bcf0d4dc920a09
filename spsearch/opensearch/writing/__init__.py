"""How a write runs on a server, and keeps the histograms true."""
