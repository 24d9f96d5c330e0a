"""The retention times and mobilities of an export: on one scale, and predicted where a spectrum has none."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.alignment.gradients import (
    GIVEN,
    HAS_TIME,
    NO_MINUTES,
    OWN_TIMES,
    Alignment,
    Gradient,
    TimeScale,
    stored_alignments,
)
from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem.mobility import INVERSE_MOBILITY, ccs_of, inverse_mobility_of
from specdb.predict.models import Models
from specdb.store.exporting import Selection, target_rows
from specdb.store.imported import IMPORTED
from specdb.store.schema import ION
from specdb.store.store import Store
from specdb.system.progress import log
from specdb.workflow.proteome import Precursors

Mask = NDArray[np.bool_]

_INDEX = "index"  # the scale of predictions in format version 1 that had no times to learn from. No tool knows it.
_KIND = f"CASE WHEN model <> '{IMPORTED}' THEN 'ours' WHEN method IS NOT NULL THEN 'built' ELSE 'given' END"
_SORTS = f"""SELECT {_KIND} AS kind, source_id, rt_scale, coalesce({HAS_TIME}, false) AS is_timed, count(*) AS spectra,
    coalesce(rt_scale IN ('irt', '{_INDEX}') AND abs(coalesce(irt - retention_time, 0)) < 0.01, false) AS is_irt
    FROM targets GROUP BY ALL"""
# A file that gives an iRT beside each time, as our own Parquet does, may hold the times of several gradients.
_FOLLOW_ONE_MAP = f"""SELECT count(irt) = count(*) AND coalesce(min(step), 0) > -0.1 FROM (
    SELECT irt, irt - lag(irt) OVER (ORDER BY retention_time, irt) AS step FROM targets
    WHERE {_KIND} <> 'ours' AND {HAS_TIME}
)"""
_GRADIENTS_BEHIND = f"""SELECT DISTINCT source_id, run, rt_scale FROM replicate_spectra
    SEMI JOIN (FROM targets WHERE method IS NOT NULL) USING ({ION}) WHERE {OWN_TIMES["replicate_spectra"]}"""
_SAMPLE_OF_OURS = f"""SELECT irt, retention_time FROM targets WHERE {_KIND} = 'ours'
    ORDER BY hash(peptide, charge) LIMIT 1000"""


@dataclass
class Filler:
    """Completes the targets of a slice with the library's models. A decoy or a twin takes its target's values."""

    store: Store
    counts: Counter[str] = field(default_factory=Counter)  # the targets that got each predicted value
    _models: dict[str, Models] = field(default_factory=dict)

    def with_irt(self, rows: pa.Table, replaced: Mask, scale: TimeScale | None = None) -> tuple[pa.Table, Mask]:
        """The rows with iRT, or its time on a `scale`, where they are `replaced`; and which got a predicted one."""
        targets, scale = target_rows(rows), scale or TimeScale()
        irt, times = (ragged.numbers(rows[name], np.float64) for name in ("irt", "retention_time"))
        irt = np.where(np.isnan(irt) & holds(rows["rt_scale"], "irt"), times, irt)
        missing = replaced & np.isnan(irt)
        what = "retention time" if scale.curve else "iRT"
        self._fill(what, irt, rows, missing, lambda models, ions: models.retention.predict(ions.peptides))
        irt = irt[targets].round(4)
        columns = {"retention_time": scale.times(irt), "irt": irt, "rt_scale": scale.name}
        return _replacing(rows, replaced[targets], columns), missing[targets]

    def with_mobility(self, rows: pa.Table) -> tuple[pa.Table, Mask]:
        """The rows with a 1/K0 and a cross section, and which of them got predicted ones."""
        targets, ions = target_rows(rows), (rows["precursor_mz"].to_numpy(), rows["charge"].to_numpy())
        mobility, ccs = (ragged.numbers(rows[name], np.float64) for name in ("ion_mobility", "ccs"))
        is_given = holds(rows["mobility_unit"], INVERSE_MOBILITY) & (mobility > 0)
        ccs = np.where(is_given & ~(ccs > 0), ccs_of(mobility, *ions), ccs)
        missing = ~(ccs > 0)
        self._fill(
            "1/K0", ccs, rows, missing, lambda models, ions: models.mobility.predict(ions.peptides, ions.charges)
        )
        mobility = np.where(is_given, mobility, inverse_mobility_of(ccs, *ions).round(4))
        units = pa.repeat(INVERSE_MOBILITY, len(rows))
        return with_columns(rows, ion_mobility=mobility[targets], ccs=ccs[targets], mobility_unit=units), missing[
            targets
        ]

    def _fill(
        self,
        name: str,
        values: NDArray,
        rows: pa.Table,
        missing: Mask,
        predict: Callable[[Models, Precursors], NDArray],
    ) -> None:
        missing = missing & (target_rows(rows) == np.arange(len(rows)))
        self.counts[name] += int(np.count_nonzero(missing))
        for instrument_class in rows["instrument_class"].filter(missing).unique().to_pylist():
            own = missing & holds(rows["instrument_class"], instrument_class)
            models = self._models.setdefault(instrument_class, Models(self.store, instrument_class))
            predicted = predict(models, Precursors.of(rows.select(["peptide", "charge"]).filter(own)))
            values[own] = predicted.astype(np.float64).round(2)


@dataclass(frozen=True)
class Times:
    """Which time each whole spectrum is written with."""

    as_irt: bool = False  # if not, the spectra keep their own
    untimed: TimeScale | None = None  # the scale on which those that have none get a predicted one

    @classmethod
    def of(cls, selection: Selection, *, needs_all: bool, needs_any: bool, as_they_are: bool) -> "Times":
        """Their own, if those are on one scale. A format may need a time for all if some have one, or in any case."""
        sorts = selection.query(_SORTS).to_pylist()
        untimed = sum(sort["spectra"] for sort in sorts if not sort["is_timed"])
        has_some = untimed < selection.count()
        is_one, scale = _common_scale(selection, [sort for sort in sorts if sort["is_timed"]])
        if not (is_one or as_they_are):
            log.info("The spectra's own retention times are on several scales, so iRT is written for all.")
            return cls(as_irt=True)
        if not is_one and len({sort["rt_scale"] for sort in sorts if sort["is_timed"]}) == 1:  # else the writer warns
            log.warning("The retention times are those of several gradients. --assay writes iRT in their place.")
        if not untimed or not (has_some or needs_any):
            return cls()
        if scale and needs_all and not as_they_are:
            return cls(untimed=scale)
        fate = ", and the next tool will take theirs as 0" if needs_any else ", unlike the others"
        log.warning(f"{untimed:,} spectra have no retention time{fate}. --assay gives them a predicted one.")
        return cls()

    def applied(self, rows: pa.Table, filler: Filler) -> tuple[pa.Table, Mask]:
        """The rows with these times, and which of them got a predicted one."""
        replaced = holds(rows["rt_scale"], _INDEX) | self.as_irt
        if self.untimed:
            times = ragged.numbers(rows["retention_time"], np.float64)
            replaced |= ~np.isfinite(times) | (np.isin(times, NO_MINUTES) & holds(rows["rt_scale"], "minutes"))
        return filler.with_irt(rows, replaced, self.untimed) if replaced.any() else (rows, replaced)


def _common_scale(selection: Selection, sorts: list[dict[str, Any]]) -> tuple[bool, TimeScale | None]:
    """Whether these sorts of timed spectra are on one scale, and that scale if a time can be predicted on it."""
    if all(sort["is_irt"] for sort in sorts):
        return True, TimeScale()
    gradients = {Gradient(sort["source_id"], None, sort["rt_scale"]) for sort in sorts if sort["kind"] == "given"}
    if any(sort["kind"] == "built" for sort in sorts):
        gradients |= {Gradient(**row) for row in selection.query(_GRADIENTS_BEHIND).to_pylist()}
    ours = {sort["rt_scale"] for sort in sorts if sort["kind"] == "ours"}
    if len(gradients) != 1:
        return not gradients and len(ours) == 1, None
    [gradient], alignments = gradients, stored_alignments(selection.store.snapshot)
    alignment = alignments.get(gradient, Alignment())
    if alignment.method == GIVEN and not selection.query(_FOLLOW_ONE_MAP)[0][0].as_py():
        return False, None
    scale = TimeScale(alignment.curve) if alignment.curve and gradient.rt_scale == "minutes" else None
    if not ours:
        return True, scale
    if ours != {gradient.rt_scale}:
        return False, None
    irt, times = (ragged.numbers(column, np.float64) for column in selection.query(_SAMPLE_OF_OURS).columns)
    if np.isnan(irt).any():  # format version 1 learned from whatever times the library had
        return len(alignments) == 1, scale
    return scale is not None and np.allclose(scale.times(irt), times, atol=0.01), scale


def holds(column: pa.ChunkedArray, text: str) -> Mask:
    return ragged.numbers(pc.equal(column, text).fill_null(False), bool)


def _replacing(rows: pa.Table, where: Mask, columns: dict[str, object]) -> pa.Table:
    return with_columns(rows, **{name: pc.if_else(where, new, rows[name]) for name, new in columns.items()})
