"""Images, arrays and sample pictures, to and from files."""
