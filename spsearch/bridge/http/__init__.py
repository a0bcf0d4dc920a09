"""How a request is carried: the routes, their URLs and their responses."""
