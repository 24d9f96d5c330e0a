"""Which peptides tie one gradient to the iRT scale, and whether they can be believed."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.alignment.curve import Curve, Floats, fit
from specdb.alignment.gradients import LIBRARY, PREDICTOR, STANDARDS, STATED, Alignment
from specdb.chem import proforma
from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.formats.safe_text import printable
from specdb.formats.tables import Table, find_header
from specdb.predict.coordinates.correction import rank_correlation
from specdb.predict.retention import RetentionModel

# The peptides that define the scale (Escher et al. 2012).
IRT_STANDARDS = {
    "LGGNEQVTR": -24.92, "GAGSSEPVTGLDAK": 0.0, "VEATFGVDESNAK": 12.39, "YILAGVENSK": 19.79, "TPVISGGPYEYR": 28.71,
    "TPVITGAPYEYR": 33.38, "DGLDAASYYAPVR": 42.26, "ADVTPADFSEWSK": 54.62, "GTFIIDPGGVIR": 70.52,
    "GTFIIDPAAVIR": 87.23, "LFLQFGAQGSPFLK": 100.0,
}  # fmt: skip

_FEWEST_MEASURED, _FEWEST_PREDICTED = 5, 10
_MANY, _MOST_ANCHORS = 50, 5000
# The share of a source's peptides that must elute between measured anchors, to prefer those and to use them at all.
_GOOD_SPAN, _LEAST_SPAN = {STANDARDS: 0.6, LIBRARY: 0.8}, 0.5
_MOST_UNEXPLAINED = 0.6  # the anchors' median error, over their median distance from their own median
_LEAST_Z = {STANDARDS: 1.8, LIBRARY: 1.8, PREDICTOR: 2.5}  # of Spearman's correlation, against chance
# A stated iRT stays unless the anchors move it further than this, on average. A predictor is less sure of the scale.
_STATED_TOLERANCE = {STANDARDS: 5.0, LIBRARY: 5.0, PREDICTOR: 12.0}
_FAR_OFF = 25.0  # many stated values that miss their anchors by this median, in no order, are not iRT
_PEPTIDE_COLUMNS = "peptide", "modifiedpeptide", "sequence", "peptidesequence"

Rows = NDArray[np.int64]


def read_standards(path: Path) -> dict[str, float]:
    """The peptides and the iRT values of a table with those two columns."""
    irts: dict[str, float] = {}
    if not find_header(source.head(path), _names_standards):
        raise input_error(path, "no row names the columns `peptide` and `irt`")
    for rows in Table(path, _names_standards).batches():
        for place, cause in rows.faults.items():
            raise input_error(path, cause, at=f"line {rows.lines[place]}")
        peptides, values = rows.text(*_PEPTIDE_COLUMNS).to_pylist(), rows.numbers("irt")[0]
        for line, text, irt in zip(rows.lines, peptides, values, strict=True):
            try:
                peptide = str(proforma.parse(text or ""))
                if not np.isfinite(irt):
                    raise SpecdbError("its iRT is not a number")
                if irts.setdefault(peptide, irt) != irt:
                    raise SpecdbError(f"an earlier line gives {peptide} another iRT")
            except SpecdbError as error:
                raise input_error(path, printable(str(error)), at=f"line {line}", fix="Nothing was aligned.") from None
    if len(irts) < _FEWEST_MEASURED:
        raise input_error(path, f"it gives {len(irts)} peptides, and an alignment takes {_FEWEST_MEASURED}")
    return irts


def _names_standards(keys: set[str]) -> bool:
    return "irt" in keys and not keys.isdisjoint(_PEPTIDE_COLUMNS)


def align(peptides: pa.Array, times: Floats, rt_scale: str | None, known: Mapping[str, Floats]) -> Alignment:
    """The map for one gradient, in which the `peptides` eluted at these ascending `times`.

    `known` has each peptide's iRT, or NaN, among the `STANDARDS` and in the `LIBRARY`.
    """
    problem, is_stated = f"too few of its peptides have a time ({len(times):,})", rt_scale == "irt"
    for method, rows, y in _candidates(peptides, times, known):
        x = times[rows]
        if (curve := fit(x, y)) is None or not _is_credible(method, curve, x, y):
            problem = "its times do not follow the known or predicted iRT of its peptides, or span too little of a run"
            is_stated &= len(x) < _MANY or float(np.median(np.abs(x - y))) < _FAR_OFF
        elif rt_scale == "irt" and np.abs(curve.irt_at(x) - x).mean() <= _STATED_TOLERANCE[method]:
            return Alignment(STATED, None, len(x), float(np.median(np.abs(x - y))))
        else:
            return Alignment(method, curve, len(x), float(np.median(np.abs(curve.irt_at(x) - y))))
    return Alignment(STATED) if is_stated else Alignment(problem=problem)


def has_standards(irts: Floats) -> bool:
    return int(np.isfinite(irts).sum()) >= _FEWEST_MEASURED


def _candidates(peptides: pa.Array, times: Floats, known: Mapping[str, Floats]) -> Iterator[tuple[str, Rows, Floats]]:
    """Each way to anchor the times, best first, with the anchors' places and their iRT.

    Measured anchors come before predicted ones if they span the gradient. Many shared peptides come even before the
    standards, since they tie a source more closely to the rest of the library.
    """
    rows = {method: np.flatnonzero(np.isfinite(known[method])) for method in (STANDARDS, LIBRARY)}
    spans = {method: _span(times, own) for method, own in rows.items() if len(own) >= _FEWEST_MEASURED}
    good = [method for method, span in spans.items() if span >= _GOOD_SPAN[method]]
    if len(rows[LIBRARY]) >= _MANY:
        good.reverse()
    elif len(rows[LIBRARY]) < len(times) / 2 and LIBRARY in good:
        good.remove(LIBRARY)

    def measured(method: str) -> tuple[str, Rows, Floats]:
        return method, (sample := _thinned(rows[method])), known[method][sample]

    yield from map(measured, good)
    if len(times) >= _FEWEST_PREDICTED:
        sample = _thinned(np.arange(len(times)))
        irts = RetentionModel.shipped().predict(Peptides.parse(peptides.take(sample))).astype(np.float64)
        for method in (LIBRARY, STANDARDS):
            irts = np.where(np.isfinite(known[method][sample]), known[method][sample], irts)
        yield PREDICTOR, sample, irts
    yield from (measured(method) for method, span in spans.items() if method not in good and span >= _LEAST_SPAN)


def _thinned(rows: Rows) -> Rows:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ANCHORS)).round().astype(int)]


def _span(times: Floats, anchors: Rows) -> float:
    return float(np.mean((times >= times[anchors[0]]) & (times <= times[anchors[-1]])))


def _is_credible(method: str, curve: Curve, x: Floats, y: Floats) -> bool:
    """Whether the map explains most of the anchors' spread, and their order is more than chance."""
    if not np.median(np.abs(y - curve.irt_at(x))) < _MOST_UNEXPLAINED * np.median(np.abs(y - np.median(y))):
        return False
    return bool(rank_correlation(x, y) * np.sqrt(len(x) - 1) >= _LEAST_Z[method])
