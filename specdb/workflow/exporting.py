"""`export`: from the chosen spectra of a library to the rows that another tool's file gets."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.assays.rules import AssayRules
from specdb.chem.instruments import CLASSES, ETD
from specdb.errors import input_error
from specdb.formats.libraries.registry import Format
from specdb.formats.libraries.writer import write_library
from specdb.formats.records import LIBRARY_SPECTRA, PREDICTED_VALUES
from specdb.store.exporting import COLUMNS, Selection
from specdb.store.schema import ION, conform
from specdb.system.progress import log
from specdb.workflow import export_rows
from specdb.workflow.assaying import Assayer
from specdb.workflow.export_times import Filler, Times
from specdb.workflow.targeting import best_peptides

_BATCH = 2048
_MORE_TYPES = {"target": pa.string(), "model": pa.string(), "confidence": pa.float32(), "source_id": pa.string()}
_SCHEMA = pa.schema((name, _MORE_TYPES.get(name) or LIBRARY_SPECTRA.field(name).type) for name in COLUMNS)
# These list spectra, each with its instrument class and any attributes. The others list precursors.
_OF_SPECTRA = ("parquet", "msp", "sptxt", "mzspeclib", "mzspeclib-json", "mgf", "ms2", "ssl")
# A blib and a dlib hold these in the source's own times, which would put a peak far from its iRT.
_PEAK_BOUNDS = ("starttime", "endtime", "rtinsecondsstart", "rtinsecondsstop")
_STANDING_IN = f"SELECT 1 FROM targets SEMI JOIN stand_ins USING ({ION})"
_DESCRIPTIVE = {"fragmentation", "analyzer", "score", "replicates", "ccs"}


@dataclass(frozen=True, kw_only=True)
class Export:
    """What the user has asked for."""

    path: Path
    format: Format
    force: bool
    decoys: bool
    rules: AssayRules | None
    prefer_class: str | None
    is_verbatim: bool = False  # times and intensities stay as the source gave them

    @property
    def lists_spectra(self) -> bool:
        return self.format.name in _OF_SPECTRA

    @property
    def takes_repeats(self) -> bool:
        """Whether a precursor may have several spectra."""
        return self.lists_spectra and not (self.rules or self.prefer_class)

    @property
    def keeps_values(self) -> bool:
        """Whether nothing is put on a common scale. Our own Parquet is for keeping, and says what scale each has."""
        return not self.rules and (self.is_verbatim or self.format.name == "parquet")


def export(selection: Selection, request: Export, further: Iterable[pa.Table] = ()) -> int:
    """Write the selection, and then any `further` rows as they are. Returns how many spectra the file has."""
    if not request.takes_repeats and len({group["instrument_class"] for group in selection.groups}) > 1:
        selection = replace(selection, classes=sorted(CLASSES, key=lambda name: name != request.prefer_class))
    rules = request.rules
    tables = _assays(selection, request, rules) if rules else _spectra(selection, request)
    # Our own predictions lack no value, and formats that list spectra hold the mark as an attribute.
    marked = bool(rules) and not (request.lists_spectra or all(group["is_ours"] for group in selection.groups))
    schema = _SCHEMA.append(pa.field(PREDICTED_VALUES, pa.string())) if marked else _SCHEMA
    batches = (
        batch
        for rows in _noting_decoys(chain(tables, further), request.format)
        for batch in conform(rows, schema).combine_chunks().to_batches(_BATCH)
    )
    return write_library(batches, request.path, request.format, force=request.force, has_marks=marked)


def _spectra(selection: Selection, request: Export) -> Iterator[pa.Table]:
    """Whole spectra."""
    times = Times()
    if request.format.name != "parquet" and "retention_time" not in request.format.module.LACKS:
        needs_any = not request.lists_spectra and request.format.name != "blib"
        times = Times.of(
            selection, needs_all=not request.lists_spectra, needs_any=needs_any, as_they_are=request.keeps_values
        )
    filler, left_out = Filler(selection.store), Counter[str]()
    if rescales := 0 < selection.count("measured") < selection.count() and not request.keeps_values:
        log.info("Measured and predicted spectra are written together, so each base peak is scaled to 1.")
    for rows in _slices(selection, request, left_out):
        rows = export_rows.with_peaks(rows)
        rows, is_predicted = times.applied(rows, filler)
        if times.as_irt and not request.lists_spectra:
            rows = export_rows.without_attributes(rows, _PEAK_BOUNDS)
        if request.lists_spectra and is_predicted.any():
            is_predicted &= ragged.numbers(pc.equal(rows["origin"], "measured"), bool)
            rows = export_rows.with_attribute(rows, PREDICTED_VALUES, export_rows.marks(len(rows), irt=is_predicted))
        yield export_rows.with_base_peak_of_one(rows) if rescales else rows
    _report(left_out, filler)


def _assays(selection: Selection, request: Export, rules: AssayRules) -> Iterator[pa.Table]:
    left_out, filler = Counter[str](), Filler(selection.store)
    before, selection = selection, replace(selection, mz_range=(rules.precursor_mz[0], rules.precursor_mz[1]))
    assayer, picked = Assayer.of(rules, selection), None
    selection = assayer.with_stand_ins(selection)
    if rules.proteins is not None:
        picked = best_peptides(selection, assayer)
        selection = replace(selection, chosen=picked)
        assayer = assayer.among(selection)
    elif selection.mz_range != before.mz_range:
        left_out["precursors outside the range of --precursor-mz"] = before.count() - selection.count()
    if selection.stand_ins is not None and (replaced := len(selection.query(_STANDING_IN))):
        log.warning(f"{replaced:,} measured spectra have too few usable fragments, so their predictions are taken.")
    if not {"c", "z"} & set(rules.series) and any(group["instrument_class"] == ETD for group in selection.groups):
        log.warning("The main ions of ETD spectra are c and z, which an assay takes only with --series c --series z.")

    def assays() -> Iterator[pa.Table]:
        for rows in _slices(selection, request, left_out):
            if len(rows := assayer.assays(rows, left_out)):
                yield _with_coordinates(rows, request, rules, filler)

    tables, is_empty = assays(), True
    for rows in tables if picked is None else export_rows.in_order_of(picked["sequence"], list(tables)):
        is_empty = False
        yield rows
    if is_empty:
        raise input_error(request.path, f"no precursor is left to write. Left out: {_counted(left_out)}")
    _report(left_out, filler)


def _with_coordinates(rows: pa.Table, request: Export, rules: AssayRules, filler: Filler) -> pa.Table:
    """Assays with their iRT and mobility, and without what only described the source's spectrum."""
    lacks, predicted = request.format.module.LACKS, {}
    if "retention_time" in lacks:
        rows = rows.drop_columns(["retention_time", "rt_scale", "irt"])
    else:
        rows, predicted["irt"] = filler.with_irt(rows, np.ones(len(rows), bool))
    if "ion_mobility" in lacks or not rules.mobility:
        rows = rows.drop_columns(["ion_mobility", "mobility_unit", "ccs"])
    else:
        rows, predicted["mobility"] = filler.with_mobility(rows)
    predicted = {name: is_new | export_rows.was_predicted(rows, name) for name, is_new in predicted.items()}
    marks = export_rows.marks(len(rows), **predicted)
    # An assay is no record of its spectrum, so these are not reported as lost.
    unneeded = {"reported_mz", *_DESCRIPTIVE.intersection(lacks), *["confidence"] * (request.format.name != "parquet")}
    rows = rows.select([name for name in rows.column_names if name not in unneeded])
    rows = with_columns(rows, attributes=pa.nulls(len(rows), rows["attributes"].type))
    if request.lists_spectra:
        return export_rows.with_attribute(rows, PREDICTED_VALUES, marks)
    return rows.append_column(PREDICTED_VALUES, marks)


def _slices(selection: Selection, request: Export, left_out: Counter[str]) -> Iterator[pa.Table]:
    """The selection's rows, where each decoy has the proteins of its target."""
    if unmapped := sum(group["spectra"] - group["mapped"] for group in selection.groups if group["is_ours"]):
        log.warning(f"{unmapped:,} predictions have no protein. `specdb proteins LIB --fasta FILE` looks theirs up.")
    targets = decoys = 0
    for rows in filter(len, selection.slices(decoys=request.decoys)):
        if request.decoys:
            rows = export_rows.with_decoy_proteins(rows if request.takes_repeats else export_rows.decoys_once(rows))
        count = pc.sum(rows["is_decoy"]).as_py()
        targets, decoys = targets + len(rows) - count, decoys + count
        yield rows
    if selection.classes:
        order = ", then ".join(selection.classes)
        repeats = f"spectra of a precursor that is written in another instrument class ({order}; see --prefer-class)"
        left_out[repeats] = selection.count() - targets
    if request.decoys and decoys < targets:
        log.warning(f"{targets - decoys:,} of {targets:,} targets have no decoy of their own, and are written without.")


def _noting_decoys(tables: Iterable[pa.Table], format: Format) -> Iterator[pa.Table]:
    is_due = format.name.startswith("diann")
    for rows in tables:
        if is_due and pc.any(rows["is_decoy"]).as_py():
            is_due = False
            log.warning(
                "DIA-NN makes its own decoys. Given a library with decoys it turns its own off, and cannot pair these "
                "with their targets. For DIA-NN, write a library without decoys."
            )
        yield rows


def _report(left_out: Counter[str], filler: Filler) -> None:
    if +left_out:
        log.warning(f"Left out: {_counted(left_out)}.")
    for value, count in (+filler.counts).items():
        log.warning(f"{count:,} spectra have no {value}, and get a predicted one.")


def _counted(counts: Counter[str]) -> str:
    return "; ".join(f"{count:,} {what}" for what, count in (+counts).items())
