"""Ragged arrays and Arrow tables, and how kernels over them are compiled."""
