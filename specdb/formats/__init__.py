"""One module a file format, each turning a file into Arrow batches or back. Knows no store."""
