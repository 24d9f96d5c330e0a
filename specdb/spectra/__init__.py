"""Peak lists, their preprocessing and their cache; a run as the spectra to search."""
