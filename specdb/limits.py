"""Bounds on input, set above what real data holds. Past one, the input is refused by name."""

PEPTIDE_LENGTH = 255
CHARGE = 100
PEAKS_A_SPECTRUM = 1_000_000
PRECURSORS_A_SPECTRUM = 100
FORMS_A_PEPTIDE = 100_000
LINE_BYTES = 64 * 2**20
XML_DEPTH = 256
DECOMPRESSION_RATIO = 250
