"""From file to file. Each command's module has its `Request`, and `runner` runs them all."""
