"""Plots, the HTML reports and the library viewer."""
