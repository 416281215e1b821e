"""Files to arrays and back: `stacks` for image data, `arrays` for matrices and vectors.

Both ask the table in `registry` for a file's format.
"""
