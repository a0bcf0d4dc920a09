"""What a server stores: each document's own fields, the histograms and the state."""
