"""What turns a library's spectra into assays for DIA and PRM."""
