"""The version of specdb. pyproject.toml states the same."""

VERSION = "0.1.0"
