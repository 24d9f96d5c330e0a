"""The arguments of SQL functions as kernels need them. Kernels check nothing, so all checks are here."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.chem import proforma
from specdb.chem.masses import RESIDUES
from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError
from specdb.spectra.peaks import Spectra

_TAGS = r"(?:\[[^\[\]]+\])"
_PLAIN = rf"^(?:{_TAGS}+-)?(?:[{''.join(RESIDUES)}]{_TAGS}*)+(?:-{_TAGS}+)?$"


def peptides_of(texts: pa.Array) -> Peptides:
    """Peptides in any ProForma spelling. Only the unusual ones are parsed one by one."""
    short = pc.less_equal(pc.binary_length(texts), limits.PEPTIDE_LENGTH)
    unusual = pc.invert(pc.and_(short, pc.match_substring_regex(texts, _PLAIN)))
    respelled = [str(proforma.parse(text)) for text in texts.filter(unusual).to_pylist()]
    peptides = Peptides.parse(pc.replace_with_mask(texts, unusual, pa.array(respelled, texts.type)))
    names = ("".join(f"[{found.name}]" for found in proforma.parse_tags(tag)) for tag in peptides.tags)
    return replace(peptides, tags=tuple(names))


def charges_of(column: pa.Array) -> NDArray[np.int64]:
    charges = ragged.numbers(column, np.int64)
    if len(wrong := charges[(charges < 1) | (charges > limits.CHARGE)]):
        raise SpecdbError(f"a charge lies from 1 to {limits.CHARGE}, not at {wrong[0]}.")
    return charges


def spectra_of(mz: pa.Array, intensity: pa.Array) -> Spectra:
    """Peak lists, sorted by m/z if they are not."""
    (positions, offsets), (heights, bounds) = ragged.flatten(mz, np.float32), ragged.flatten(intensity, np.float32)
    if not np.array_equal(offsets, bounds):
        raise SpecdbError("a spectrum needs one intensity for each m/z.")
    if not (np.isfinite(positions) & (positions > 0) & np.isfinite(heights) & (heights >= 0)).all():
        raise SpecdbError("a peak needs a finite m/z above 0, and a finite intensity of 0 or more.")
    descends = np.append(False, np.diff(positions) < 0)
    descends[offsets[offsets < len(positions)]] = False
    if descends.any():
        order = np.lexsort((positions, ragged.row_of_value(offsets)))
        positions, heights = positions[order], heights[order]
    return Spectra(positions, heights, offsets)
