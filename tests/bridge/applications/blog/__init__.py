"""A small Django application that searches with django-haystack. It needs libraries of its own."""
