"""The local page: a thin server over the pipeline, and its static files."""
