"""What the papers' models share in training: the alphabet, splits by sequence, and the least that they learn from."""

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.keys import ISOLEUCINE_AS_LEUCINE
from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError
from specdb.predict.interface import Measured

LETTERS = len(STANDARD_RESIDUES)
_STAND_INS = {"U": "C", "O": "K", "J": "L"}
# ASCII code to index in STANDARD_RESIDUES.
LETTER_INDEX = np.array([max(STANDARD_RESIDUES.find(_STAND_INS.get(chr(c), chr(c))), 0) for c in range(256)], np.uint8)

_HELD_OUT_SHARE = 0.2
_HELD_OUT_MOST = 2000


class TooFewSpectra(SpecdbError):
    """A library that is too small to train a model on."""


def require_sequences(measured: Measured, least: int, model: str) -> None:
    found = len(np.unique(sequence_ids(measured.peptides)))
    if found < least:
        raise TooFewSpectra(
            f'The model "{model}" needs {measured.instrument_class} spectra of {least} sequences, '
            f"and has {found} to learn from."
        )


def sequence_ids(peptides: Peptides) -> NDArray[np.int64]:
    """Each peptide's rank, from 0, among the distinct bare sequences with I = L. The order of rows plays no part."""
    folded = ragged.strings(ISOLEUCINE_AS_LEUCINE[peptides.residues], peptides.offsets)
    return ragged.numbers(pc.rank(folded, tiebreaker="dense"), np.int64) - 1


def shuffled_ids(peptides: Peptides, seed: int) -> NDArray[np.int64]:
    """`sequence_ids` in a random order. Any cut of them keeps all charges and forms of a sequence together."""
    ids = sequence_ids(peptides)
    return np.random.default_rng(seed).permutation(ids.max(initial=-1) + 1)[ids]


def hold_out(measured: Measured, seed: int) -> NDArray[np.bool_]:
    """The rows of a fifth of the sequences, or of fewer in a large library, to validate and calibrate on."""
    ids = shuffled_ids(measured.peptides, seed)
    return ids < (ids.max(initial=-1) + 1) * min(_HELD_OUT_SHARE, _HELD_OUT_MOST / max(len(ids), 1))


def residues_before(peptides: Peptides) -> NDArray[np.int64]:
    """Each residue's position in its peptide, from 0."""
    return np.arange(len(peptides.residues)) - np.repeat(peptides.offsets[:-1], peptides.lengths)


def counts(peptides: Peptides, letters: str) -> NDArray[np.int64]:
    """How many of these residues each peptide holds."""
    return np.add.reduceat(np.isin(peptides.residues, list(letters.encode())).astype(np.int64), peptides.offsets[:-1])
