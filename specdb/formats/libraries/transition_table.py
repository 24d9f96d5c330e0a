"""Spectra as columns of precursors and of their fragments: what transition lists, DIA-NN's Parquet and PQP all hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.errors import input_error
from specdb.formats.libraries import mirrored
from specdb.formats.libraries.labels import labels_like
from specdb.formats.libraries.peptide_notation import DIANN, SPECTRONAUT, spelled
from specdb.formats.libraries.writing import INEXACT_MODIFICATIONS, Batches, Writing
from specdb.formats.records import PREDICTED_VALUES

LACKS = ("attributes", "fragmentation", "analyzer", "score", "replicates", "reported_mz", "ccs")
OTHER_MOBILITY = "an ion mobility that is no 1/K0"

_PEAKS_A_TABLE = 2**17
_FRAGMENT = (
    r"^(?P<type>[abcxyz])(?P<number>[0-9]{1,3})(?:-(?P<loss>[0-9]?[A-Z][A-Z0-9]*))?"
    r"(?:\^(?P<fragment_charge>[0-9])\)?)?(?:[/,]|$)"
)


@dataclass(frozen=True, eq=False)
class Transitions:
    """Precursor i has the fragments `offsets[i]:offsets[i + 1]`, at least one, in ascending m/z."""

    precursors: (
        pa.RecordBatch
    )  # the spectra's own columns, with `spelled` and `number`, a spectrum's place in the export
    offsets: ragged.Offsets
    mz: NDArray[np.float32]
    intensity: NDArray[np.float32]
    ion: NDArray[np.int32]  # each fragment's place in `ions`
    ions: dict[str, pa.StringArray]  # type, number, loss and fragment_charge, in the tool's words
    first: int  # the place of the first fragment in the export

    def joined(self, name: str) -> pa.StringArray:
        """The proteins or the genes of each precursor, parted by semicolons."""
        return pc.binary_join(self.precursors[name], ";").fill_null("")

    def group_ids(self) -> pa.StringArray:
        """A name for each precursor that no other in the export has."""
        number, charge = (self.precursors[name].cast(pa.string()) for name in ("number", "charge"))
        marked = pc.binary_join_element_wise(pc.if_else(self.precursors["is_decoy"], "DECOY_", ""), number, "")
        return pc.binary_join_element_wise(marked, self.precursors["sequence"], charge, "_")

    def marks(self) -> pa.StringArray:
        """Which of each precursor's values the export has predicted."""
        if PREDICTED_VALUES not in self.precursors.schema.names:
            return pa.repeat("", len(self.precursors))
        return self.precursors[PREDICTED_VALUES].fill_null("")

    def mobilities(self, writing: Writing, *units: str) -> pa.DoubleArray:
        """The mobilities that have one of these units, and null for the others, which count as lost."""
        is_held = pc.is_in(self.precursors["mobility_unit"], pa.array(units))
        writing.losses[OTHER_MOBILITY] += pc.and_not(self.precursors["mobility_unit"].is_valid(), is_held).true_count
        return pc.if_else(is_held, self.precursors["ion_mobility"], None)


def transitions_of(batches: Batches, writing: Writing, notation: str) -> Iterator[Transitions]:
    """The spectra that have a fragment, a bounded number at a time."""
    spectra = written = 0
    for batch in _evened(batches):
        ion, ions = _ions(batch, notation)
        (mz, offsets), (intensity, _) = (ragged.flatten(batch[name], np.float32) for name in ("mz", "intensity"))
        kept = _highest_of_each_ion(ion, intensity, offsets)
        counts = np.diff(kept.searchsorted(offsets))
        writing.losses["peaks that are not fragments of the peptide"] += int((counts < np.diff(offsets)).sum())
        writing.losses["a spectrum with no fragment at all"] += (bare := int((counts == 0).sum()))
        writing.left_out += bare
        if len(kept):
            precursors = batch.drop_columns(["mz", "intensity", "annotations"])
            precursors = precursors.append_column("number", pa.array(spectra + np.arange(len(batch))))
            precursors = _described(precursors.filter(counts > 0) if bare else precursors, writing, notation)
            bounds = ragged.offsets_of(counts[counts > 0])
            yield Transitions(precursors, bounds, mz[kept], intensity[kept], ion[kept], ions, written)
        spectra, written = spectra + len(batch), written + len(kept)
    if not written:
        raise input_error(writing.path.name, "no peak is a fragment of its peptide, so there is no transition to list")


def _evened(batches: Batches) -> Iterator[pa.RecordBatch]:
    """Batches of about `_PEAKS_A_TABLE` peaks: enough for a row group, and few enough to hold as text."""
    held, peaks = [], 0
    for batch in batches:
        offsets = ragged.flatten(batch["mz"], np.float32)[1]
        cuts = offsets.searchsorted(np.arange(_PEAKS_A_TABLE - peaks, offsets[-1], _PEAKS_A_TABLE))
        for start, stop in pairwise(np.unique([0, *cuts, len(batch)]).tolist()):
            held.append(batch[start:stop])
            peaks += int(offsets[stop] - offsets[start])
            if peaks >= _PEAKS_A_TABLE or stop < len(batch):
                yield pa.concat_batches(held)
                held, peaks = [], 0
    if held:
        yield pa.concat_batches(held)


def _ions(batch: pa.RecordBatch, notation: str) -> tuple[NDArray[np.int32], dict[str, pa.StringArray]]:
    """The distinct ions, and each peak's place among them: -1 for a peak that is no fragment."""
    labels = labels_like(batch, _FRAGMENT)
    parsed = pc.extract_regex(labels.dictionary, _FRAGMENT)
    ions = dict(zip((field.name for field in parsed.type), parsed.flatten(), strict=True))
    for role, default in (("loss", "noloss" * (notation in (DIANN, SPECTRONAUT))), ("fragment_charge", "1")):
        ions[role] = pc.if_else(pc.equal(ions[role], ""), default, ions[role])
    places = pc.binary_join_element_wise(*ions.values(), " ").dictionary_encode().indices.fill_null(-1).to_numpy()
    distinct, firsts = np.unique(places, return_index=True)
    ions = {role: column.take(firsts[distinct >= 0]) for role, column in ions.items()}
    if notation == DIANN:
        ions |= _as_b_and_y(ions["type"], ions["loss"])
    return places[labels.indices.to_numpy()], ions


def _as_b_and_y(series: pa.Array, losses: pa.Array) -> dict[str, pa.Array]:
    """DIA-NN knows only these two series. An a ion is a b ion less CO; the others get its loss `unknown`."""
    less_co = pc.and_(pc.equal(series, "a"), pc.equal(losses, "noloss"))
    losses = pc.if_else(pc.is_in(series, pa.array(["b", "y"])), losses, pc.if_else(less_co, "CO", "unknown"))
    return {"type": pc.if_else(pc.is_in(series, pa.array(["a", "b", "c"])), "b", "y"), "loss": losses}


def _highest_of_each_ion(ion: NDArray, intensity: NDArray, offsets: ragged.Offsets) -> NDArray[np.int64]:
    """The peaks that are fragments. Of several peaks of one ion in a spectrum, the highest stands for it."""
    named = np.flatnonzero(ion >= 0)
    keys = (ragged.row_of_value(offsets) << 32 | ion)[named]
    if np.diff(np.sort(keys)).all():
        return named
    by_height = np.argsort(-intensity[named], kind="stable")
    return named[np.sort(by_height[np.unique(keys[by_height], return_index=True)[1]])]


def _described(precursors: pa.RecordBatch, writing: Writing, notation: str) -> pa.RecordBatch:
    peptides, is_inexact = spelled(precursors["peptide"], notation)
    writing.losses[INEXACT_MODIFICATIONS] += int(is_inexact.sum())
    columns = dict(zip(precursors.schema.names, precursors.columns, strict=True)) | mirrored.completed(precursors)
    # Where nothing says more, this is DIA-NN's own rule.
    has_one_protein = pc.equal(precursors["proteins"].value_lengths().fill_null(0), 1)
    scales = pc.if_else(precursors["retention_time"].is_null(), "none", precursors["rt_scale"].fill_null("unknown"))
    is_proteotypic = pc.coalesce(columns["is_proteotypic"], has_one_protein)
    return pa.record_batch(columns | {"spelled": peptides, "rt_scale": scales, "is_proteotypic": is_proteotypic})
