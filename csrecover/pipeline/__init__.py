"""From file to file: frames, the memory plan, resuming, the cluster and the report."""
