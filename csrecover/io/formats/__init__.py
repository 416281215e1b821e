"""One module a file format, or a kind of metadata inside one. `base.Format` describes each."""
