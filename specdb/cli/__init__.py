"""The command line: each command parses, makes one call of the Python API, and prints."""
