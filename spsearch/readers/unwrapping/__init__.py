"""Small steps that take records out of what an API, a server or a library wraps them in."""
