"""A file's own precursor and fragment m/z choose among the ways to read its peptides, for libraries and results alike.

Records come in batches. In each,

1. every new spelling gets the meaning that a sample of its records bears out best, for the whole file (`choosing.py`);
2. a record that then misfits is tried with its other fields, and with what earlier misfits taught (`mending.py`);
3. a sample of the misfits that are left may teach more: something unwritten, or a spelling's second meaning.

A score is the natural logarithm of a likelihood (`weighing.py`) less the costs of what it assumes (`modifications.py`).
"""

from specdb.formats.settling.claims import Claim
from specdb.formats.settling.rejects import Rejects
from specdb.formats.settling.settler import Settler
from specdb.formats.settling.weighing import LEAST_GAP, SAME_MZ, isotope_gap, rough_gap

__all__ = ["LEAST_GAP", "SAME_MZ", "Claim", "Rejects", "Settler", "isotope_gap", "rough_gap"]
