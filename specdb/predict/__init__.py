"""Spectrum predictors behind one interface, and their evaluation."""
