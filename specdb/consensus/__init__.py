"""Identifications and runs to replicates, and replicates to a consensus."""
