"""Many peptides at once, as flat arrays that kernels read.

Parsing and weighing take 0.16 µs a peptide, where `pyteomics.proforma` takes 10 µs to parse one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.masses import RESIDUE_MASSES, RESIDUES, WATER
from specdb.chem.proforma import parse_tags
from specdb.errors import SpecdbError

_OPEN, _CLOSE, _DASH = b"[]-"
_LETTERS = "".join(RESIDUES).encode()


@dataclass(frozen=True, eq=False)
class Peptides:
    """Peptide i is `residues[offsets[i]:offsets[i + 1]]`, in ASCII.

    `mods` (one a residue), `n_term` and `c_term` (one a peptide) index `tags`, the ProForma text of a site such as
    `[Oxidation]`. Tag 0 is the empty text of an unmodified site.
    """

    residues: NDArray[np.uint8]
    offsets: ragged.Offsets
    mods: NDArray[np.uint16]
    n_term: NDArray[np.uint16]
    c_term: NDArray[np.uint16]
    tags: tuple[str, ...] = ("",)

    @classmethod
    def parse(cls, proforma: pa.Array | pa.ChunkedArray | Sequence[str]) -> "Peptides":
        """Read peptides as libraries spell them. Users' text goes through `proforma.parse` first, which checks it."""
        if not isinstance(proforma, pa.Array | pa.ChunkedArray):
            proforma = pa.array(proforma, pa.string())
        text, bounds = ragged.text_bytes(proforma)
        residues, offsets, slots, tag_text, tag_bounds = _split(text, bounds)
        _require_valid(proforma, residues, offsets)
        encoded = ragged.strings(tag_text, tag_bounds).dictionary_encode()
        if len(encoded.dictionary) >= 2**16:
            raise SpecdbError(f"the peptides have over {2**16 - 1:,} different modifications.")
        total, count = len(residues), len(offsets) - 1
        sites = np.zeros(total + 2 * count, np.uint16)
        sites[slots[:, 0] + (slots[:, 1] > 0) * total + (slots[:, 1] > 1) * count] = encoded.indices.to_numpy() + 1
        mods, n_term, c_term = np.split(sites, [total, total + count])
        return cls(residues, offsets, mods, n_term, c_term, ("", *encoded.dictionary.to_pylist()))

    @classmethod
    def unmodified(cls, residues: NDArray[np.uint8], offsets: ragged.Offsets) -> "Peptides":
        termini = np.zeros(len(offsets) - 1, np.uint16)
        return cls(residues, offsets, np.zeros(len(residues), np.uint16), termini, termini.copy())

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    @cached_property
    def tag_masses(self) -> NDArray[np.float64]:
        return np.array([_tag_mass(tag) for tag in self.tags])

    @cached_property
    def shifts(self) -> NDArray[np.float64]:
        """The mass that modifications add to each residue; a terminus counts to its residue."""
        shifts = self.tag_masses[self.mods]
        shifts[self.offsets[:-1]] += self.tag_masses[self.n_term]
        shifts[self.offsets[1:] - 1] += self.tag_masses[self.c_term]
        return shifts

    @cached_property
    def residue_masses(self) -> NDArray[np.float64]:
        """The mass of each residue with its modifications."""
        return RESIDUE_MASSES[self.residues] + self.shifts

    @cached_property
    def masses(self) -> NDArray[np.float64]:
        """The neutral mass of each peptide."""
        return np.add.reduceat(self.residue_masses, self.offsets[:-1]) + WATER

    def take(self, rows: NDArray) -> "Peptides":
        """The peptides at these indices, or where this mask is true."""
        flat, offsets = ragged.gather(self.offsets, rows)
        return Peptides(self.residues[flat], offsets, self.mods[flat], self.n_term[rows], self.c_term[rows], self.tags)

    def sequences(self) -> pa.StringArray:
        """The bare residues."""
        return ragged.strings(self.residues, self.offsets)

    def proforma(self) -> pa.StringArray:
        tag_text, tag_bounds = ragged.text_bytes(pa.array(self.tags))
        sites = self.mods, self.n_term, self.c_term
        return ragged.strings(*_spell(self.residues, self.offsets, *sites, tag_text, tag_bounds))


def _require_valid(texts: pa.Array | pa.ChunkedArray, residues: NDArray[np.uint8], offsets: ragged.Offsets) -> None:
    """Kernels index by residue and by length without bounds, and a library may come from anywhere."""
    lengths = np.diff(offsets)
    wrong = (lengths < 1) | (lengths > limits.PEPTIDE_LENGTH)
    if unknown := residues.tobytes().translate(None, _LETTERS):
        wrong[offsets.searchsorted(np.argmax(residues == unknown[0]), "right") - 1] = True
    if wrong.any():
        text = (texts[int(wrong.argmax())].as_py() or "")[:80]
        raise SpecdbError(f"{text!r} is not a peptide. Run `specdb check` on the library that holds it.")


@cache
def _tag_mass(tag: str) -> float:
    return float(sum(modification.mass for modification in parse_tags(tag)))


@kernel
def _split(text: NDArray, bounds: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray, NDArray]:
    """Part residues from tags. A tag's slot is (residue, 0), (peptide, 1) at the N-terminus or (peptide, 2)."""
    opened = 0
    for byte in text:
        opened += byte == _OPEN
    residues = np.empty(len(text), np.uint8)
    offsets = np.zeros(len(bounds), np.int64)
    slots = np.empty((opened, 2), np.int64)
    tag_text = np.empty(len(text) if opened else 0, np.uint8)
    tag_bounds = np.zeros(opened + 1, np.int64)
    kept = tags = written = 0
    for row in range(len(bounds) - 1):
        depth = 0
        previous = 0
        for byte in text[bounds[row] : bounds[row + 1]]:
            if depth == 0 and byte != _OPEN:
                if byte != _DASH:
                    residues[kept] = byte
                    kept += 1
            else:
                if depth == 0 and previous != _CLOSE:
                    place = 1 if kept == offsets[row] else 2 if previous == _DASH else 0
                    slots[tags, 0] = row if place else kept - 1
                    slots[tags, 1] = place
                    tags += 1
                depth += (byte == _OPEN) - (byte == _CLOSE)
                tag_text[written] = byte
                written += 1
                tag_bounds[tags] = written
            previous = byte
        offsets[row + 1] = kept
    return residues[:kept], offsets, slots[:tags], tag_text[:written], tag_bounds[: tags + 1]


@kernel
def _spell(
    residues: NDArray, offsets: NDArray, mods: NDArray, n_term: NDArray, c_term: NDArray, tags: NDArray, bounds: NDArray
) -> tuple[NDArray, NDArray]:
    size = len(residues) + 2 * len(n_term)
    for sites in (mods, n_term, c_term):
        for tag in sites:
            size += bounds[tag + 1] - bounds[tag]
    text = np.empty(size, np.uint8)
    ends = np.zeros(len(offsets), np.int64)
    at = 0
    for row in range(len(n_term)):
        if n_term[row]:
            at = _put_tag(text, at, tags, bounds, n_term[row])
            text[at] = _DASH
            at += 1
        for i in range(offsets[row], offsets[row + 1]):
            text[at] = residues[i]
            at = _put_tag(text, at + 1, tags, bounds, mods[i]) if mods[i] else at + 1
        if c_term[row]:
            text[at] = _DASH
            at = _put_tag(text, at + 1, tags, bounds, c_term[row])
        ends[row + 1] = at
    return text[:at], ends


@kernel
def _put_tag(text: NDArray, at: int, tags: NDArray, bounds: NDArray, tag: int) -> int:
    for i in range(bounds[tag], bounds[tag + 1]):
        text[at] = tags[i]
        at += 1
    return at
