"""The public `Index`. What both engines do alike is written here, once."""
