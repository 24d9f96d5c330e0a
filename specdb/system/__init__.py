"""Files, threads, clusters and messages."""
