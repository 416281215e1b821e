"""The non-local prior."""
