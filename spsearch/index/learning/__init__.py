"""`learn`: fits the weights of the `learned` measure to the user's examples, and tests them on held-out ones."""
