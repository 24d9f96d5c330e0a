"""Decoy peptides and their spectra."""
