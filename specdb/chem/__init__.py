"""Peptides, modifications, masses, fragment ions and digestion. Knows no file and no table."""
