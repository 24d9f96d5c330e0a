"""Many peptides at once, in the notation of a transition list. Python sees each distinct modified site only once."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import proforma
from specdb.chem.proforma import Peptide
from specdb.chem.unimod import C_TERM, N_TERM, Modification, mass_shift
from specdb.formats.modifications import ONLY_AT_THE_START
from specdb.formats.spellings import Spellings

if TYPE_CHECKING:
    from specdb.chem.peptides import Peptides

DIANN, OPENMS, SPECTRONAUT = "diann", "openms", "spectronaut"

# The places of a modification, each as a short peptide that has one there, and that site.
_PLACES = (("{}A", 0), ("{}A", 1), ("A{}A", 2), ("A{}", 2), ("A{}", 3))
_N_TERM, _FIRST, _INNER, _LAST, _C_TERM = range(len(_PLACES))
_ASCII = 128
_SPECTRONAUT_NAMES = {"Phospho": "Phospho (STY)", "Deamidated": "Deamidation (NQ)", "GG": "GlyGly (K)"}


def spelled(texts: pa.StringArray, notation: str) -> tuple[pa.StringArray, NDArray[np.bool_]]:
    """The peptides in this notation, and which of them would be read back as another.

    DIA-NN has `(UniMod:1)PEM(UniMod:35)K`, OpenMS adds a dot at a modified terminus, and Spectronaut has names.
    """
    from specdb.chem.peptides import Peptides  # Numba, which an import does without

    peptides = Peptides.parse(texts)
    if notation == OPENMS:
        peptides = _with_one_start(peptides)
    firsts, lasts = peptides.offsets[:-1], peptides.offsets[1:] - 1
    is_inexact = np.zeros(len(peptides), bool)

    def sites(tags: NDArray, at: NDArray, places: NDArray | int) -> tuple[list[tuple[str, str]], NDArray]:
        """The distinct residues and texts of these modified sites, and which of them each site has."""
        keys = (tags.astype(np.int64) * _ASCII + peptides.residues[at]) * len(_PLACES) + places
        distinct, which = np.unique(keys, return_inverse=True)
        parts = zip(*np.unravel_index(distinct, (len(peptides.tags), _ASCII, len(_PLACES))), strict=True)
        found = [
            (chr(letter), *_site(peptides.tags[tag], chr(letter), place, notation)) for tag, letter, place in parts
        ]
        misread = np.array([not is_exact for _, _, is_exact in found], bool)[which]
        is_inexact[lasts.searchsorted(at[misread])] = True
        return [(letter, text) for letter, text, _ in found], which

    def terminus(tags: NDArray, at: NDArray, place: int) -> pa.Array:
        rows, choices = np.flatnonzero(tags), np.zeros(len(tags), np.int64)
        found, which = sites(tags[rows], at[rows], place)
        choices[rows] = which + 1
        return pa.array(["", *(text for _, text in found)]).take(choices)

    at = np.flatnonzero(peptides.mods)
    rows = lasts.searchsorted(at)
    found, which = sites(
        peptides.mods[at], at, np.select([at == firsts[rows], at == lasts[rows]], [_FIRST, _LAST], _INNER)
    )
    choices = peptides.residues.astype(np.int32)
    choices[at] = which + _ASCII
    data, bounds = ragged.text_bytes(pa.array([*map(chr, range(_ASCII)), *map("".join, found)]).take(choices))
    start, end = terminus(peptides.n_term, firsts, _N_TERM), terminus(peptides.c_term, lasts, _C_TERM)
    flank = "_" * (notation == SPECTRONAUT)
    residues = ragged.strings(data, bounds[peptides.offsets])
    return pc.binary_join_element_wise(flank, start, residues, end, flank, ""), is_inexact


def cyclized_first(texts: pa.StringArray) -> pa.StringArray:
    """DIA-NN's notation with pyroglutamate before its residue. alphabase drops a peptide that has it after."""
    return pc.replace_substring_regex(texts, r"^([CEQ])(\(UniMod:2[678]\))", r"\2\1")


@lru_cache(maxsize=4096)
def _site(tags: str, letter: str, place: int, notation: str) -> tuple[str, bool]:
    """What follows a residue or stands at a terminus, and whether it reads back as these modifications there."""
    modifications = proforma.parse_tags(tags)
    if notation == SPECTRONAUT:
        text = "".join(f"[{_spectronaut_name(modification, letter, place)}]" for modification in modifications)
    else:
        as_mass = notation == OPENMS and not _openms_can_name(modifications, letter, place)
        written = [mass_shift(sum(m.mass for m in modifications))] if as_mass else modifications
        text = "".join(f"(UniMod:{m.accession})" if m.accession else f"[{m.name}]" for m in written)
        text = "." * (notation == OPENMS and place in (_N_TERM, _C_TERM)) + text
    sequence, site = _PLACES[place][0].format(letter), _PLACES[place][1]
    read = Spellings().peptide(sequence[:site] + text + sequence[site:])
    return text, read == Peptide.of(sequence, [(site, modification) for modification in modifications])


def _openms_can_name(modifications: list[Modification], letter: str, place: int) -> bool:
    """OpenMS keeps one modification a site, and refuses a whole file for one that is not where Unimod has it."""
    first, *others = modifications
    if others or (first.name in ONLY_AT_THE_START and first.sites == {letter} and place > _FIRST):
        return False
    sites = {_N_TERM: {N_TERM}, _FIRST: {letter, N_TERM}, _LAST: {letter, C_TERM}, _C_TERM: {C_TERM}}
    return not first.accession or bool(first.sites & sites.get(place, {letter}))


def _with_one_start(peptides: "Peptides") -> "Peptides":
    """To OpenMS a cyclised first residue is the N-terminus, so it joins any other modification of that."""
    is_ring = np.array([any(f"[{name}]" in tag for name in ONLY_AT_THE_START) for tag in peptides.tags])
    firsts, n_term, mods = peptides.offsets[:-1], peptides.n_term.copy(), peptides.mods.copy()
    rows = np.flatnonzero((n_term > 0) & is_ring[mods[firsts]])
    pairs, which = np.unique(np.c_[n_term[rows], mods[firsts[rows]]], axis=0, return_inverse=True)
    n_term[rows], mods[firsts[rows]] = len(peptides.tags) + which.ravel(), 0
    joined = (peptides.tags[terminal] + peptides.tags[ring] for terminal, ring in pairs)
    return replace(peptides, n_term=n_term, mods=mods, tags=(*peptides.tags, *joined))


def _spectronaut_name(modification: Modification, letter: str, place: int) -> str:
    if not modification.accession or "pyro" in modification.name.lower():
        return modification.name
    if place == _N_TERM:
        return f"{modification.name} ({'Protein N-term' if modification.name == 'Acetyl' else 'N-term'})"
    return _SPECTRONAUT_NAMES.get(
        modification.name, f"{modification.name} ({'C-term' if place == _C_TERM else letter})"
    )
