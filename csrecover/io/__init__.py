"""Files to arrays and back: `stacks` for image data, `arrays` for matrices and vectors."""
