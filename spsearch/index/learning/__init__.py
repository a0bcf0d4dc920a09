"""`learn`: fits the weights of `learned` to the user's examples, and tests them on held-out ones."""
