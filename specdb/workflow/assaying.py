"""Spectra as assays: each precursor with its best fragments, and perhaps its heavy twin."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.assays import transitions
from specdb.assays.heavy import labelled
from specdb.assays.rules import AssayRules
from specdb.chem import ions
from specdb.chem.fragments import ion_mz
from specdb.chem.keys import KeySet, text_keys
from specdb.chem.masses import mz_of
from specdb.chem.peptides import Peptides
from specdb.formats.isolation_windows import Windows, read_windows
from specdb.store.exporting import CHOSEN, Selection, target_rows
from specdb.store.schema import ION
from specdb.workflow.peak_naming import PeakNamer


@dataclass(frozen=True)
class Assayer:
    rules: AssayRules
    namer: PeakNamer
    windows: Windows | None
    heavy_already: KeySet  # the labelled ions that the export holds as spectra of their own

    @classmethod
    def of(cls, rules: AssayRules, selection: Selection) -> Self:
        windows = None if rules.windows is None else read_windows(Path(rules.windows))
        return cls(
            rules, PeakNamer.of(selection.store, ions.kinds(*rules.kinds)), windows, _labelled_ions(selection, rules)
        )

    def among(self, selection: Selection) -> Self:
        """For an export of other spectra of the same library."""
        return replace(self, heavy_already=_labelled_ions(selection, self.rules))

    def with_stand_ins(self, selection: Selection) -> Selection:
        """The selection, with the library's predictions in place of measured spectra that have too few fragments.

        Not where a condition has chosen the spectra, since it has not judged those predictions.
        """
        sql = f"SELECT {CHOSEN} FROM targets SEMI JOIN stored_predictions USING ({ION}) WHERE origin = 'measured'"
        if not selection.predictions or selection.chosen is not None or not len(both := selection.query(sql)):
            return selection
        columns, poor = ION.split(", "), []
        for rows in filter(len, replace(selection, chosen=both).slices(decoys=False)):
            isolated = rows.select(columns).filter(self._is_isolated(rows["precursor_mz"].to_numpy()))
            poor.append(isolated.join(self.assays(rows, Counter()).select(columns), columns, join_type="left anti"))
        return replace(selection, stand_ins=pa.concat_tables(poor))

    def assays(self, rows: pa.Table, left_out: Counter[str]) -> pa.Table:
        """The assays of a slice. A target and its decoy stay or go together, and each twin follows its light form."""
        peptides, precursors = Peptides.parse(rows["peptide"]), rows["precursor_mz"].to_numpy()
        targets, is_decoy = target_rows(rows), ragged.numbers(rows["is_decoy"], bool)
        peaks = transitions.of_wanted_kinds(self.namer.peaks(rows, peptides), peptides.lengths, self.rules)
        mz = ion_mz(peptides, peaks.codes, peaks.offsets)
        usable = transitions.is_observable(mz, peaks.offsets, precursors, self.rules, self.windows)
        if self.rules.heavy:
            heavy, twins, lacks = self._twins(rows, peptides)
            has_twin = ~np.logical_or.reduce([*lacks.values()])
            has_twin &= has_twin[targets]
            heavy_mz, heavy_precursors = ion_mz(heavy, peaks.codes, peaks.offsets), twins["precursor_mz"].to_numpy()
            in_both = transitions.is_observable(heavy_mz, peaks.offsets, heavy_precursors, self.rules, self.windows)
            usable &= in_both | np.repeat(~has_twin, np.diff(peaks.offsets))
        best = transitions.tallest(peaks, mz, usable, self.rules.top)

        is_poor = np.diff(best.offsets) < self.rules.fewest
        few = f"fewer than {self.rules.fewest} usable fragments"
        faults = {
            "precursors in no isolation window": ~self._is_isolated(precursors),
            f"precursors with {few}": is_poor,
            f"precursors whose decoy has {few}": np.bincount(targets, is_poor, len(rows)) > 0,
        }
        kept = _without(faults, ~is_decoy, left_out)[targets]
        light = with_columns(rows, **best.columns(peptides))
        if not self.rules.heavy:
            return light.filter(kept)
        _without(lacks, kept & ~is_decoy, left_out)
        both = pa.concat_tables([light, with_columns(twins, **best.columns(heavy))])
        places = np.arange(len(both)).reshape(2, -1).T
        return both.take(places[np.column_stack([kept, kept & has_twin])])

    def _twins(self, rows: pa.Table, peptides: Peptides) -> tuple[Peptides, pa.Table, dict[str, NDArray[np.bool_]]]:
        """Each row's heavy peptide, its heavy row but for the peaks, and the reasons for which some have no twin."""
        heavy, is_labelled = labelled(peptides, self.rules.labels)
        texts, charges = heavy.proforma(), ragged.numbers(rows["charge"], np.int64)
        precursors, (low, high) = mz_of(heavy.masses, charges), self.rules.precursor_mz
        of_target = pc.if_else(rows["is_decoy"], texts.take(target_rows(rows)), None)
        is_acquired = self._is_isolated(precursors) & (low <= precursors) & (precursors <= high)
        lacks = {
            "twins of peptides that are heavy already or have no site for a label": ~is_labelled,
            "twins that the library has a spectrum of": self.heavy_already.holds(text_keys(texts, charges)),
            "twins outside the precursor range or the isolation windows": ~is_acquired,
        }
        return heavy, with_columns(rows, peptide=texts, precursor_mz=precursors, target=of_target), lacks

    def _is_isolated(self, precursors: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.isfinite(precursors if self.windows is None else self.windows.around(precursors)[0])


def _without(faults: dict[str, NDArray[np.bool_]], among: NDArray[np.bool_], counts: Counter[str]) -> NDArray[np.bool_]:
    """Those `among` the rows that have no fault. Each of the others is counted under its first."""
    for fault, has_it in faults.items():
        counts[fault] += int(np.count_nonzero(among & has_it))
        among = among & ~has_it
    return among


def _labelled_ions(selection: Selection, rules: AssayRules) -> KeySet:
    keys = [np.zeros(0, np.uint64)]
    for name in {rule.modification.name for rule in rules.labels}:
        sql = "SELECT peptide, charge FROM targets WHERE contains(peptide, (FROM label))"
        found = selection.query(sql, label=pa.table({"tag": [f"[{name}]"]}))
        keys.append(text_keys(found["peptide"], found["charge"].to_numpy()))
    return KeySet(np.concatenate(keys))
