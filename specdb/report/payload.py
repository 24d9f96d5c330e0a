"""The PSM table and the mirror plots of report.html, packed to fit its size. static/psms.js reads them.

A block is named arrays, deflated and in base64. Numbers are stored one byte plane after another, which deflates far
better than whole numbers do.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pybase64
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from specdb.arrays import ragged
from specdb.chem import ions
from specdb.report import matches
from specdb.report.peaks import Peaks
from specdb.report.searched import Rows, Searched

MOST_ROWS = 150_000
MOST_BYTES = 17_000_000  # of the blocks; the rest of the page stays under 1 MB
MOST_PROTEINS = 20  # named for a match
_BLOCK = 1000  # spectra that the page inflates to show one
_MZ_STEP = 0.001
_FEW_ROWS, _PEAKS_IF_FEW, _PEAKS_IF_MANY = 5000, 500, 80
_NUMBERS = ("precursor_error_ppm", "retention_time", "score", "pep", "confidence", "mass_shift")
_TO_LABEL = ("peptide", "charge", "shift_site", "mass_shift")


@dataclass(frozen=True)
class Payload:
    data: dict[str, Any]
    rows: int  # PSMs in the table
    plots: int  # of them, those with a mirror plot
    peaks: int  # the most that a plot shows of one spectrum, beside its plain ions


def pack(result: Searched, spectra: Rows) -> Payload:
    order = pc.sort_indices(result.psms, [("q_value", "ascending"), ("score", "descending")]).to_numpy()[:MOST_ROWS]
    psms = result.psms.select([name for name in result.psms.column_names if not name.startswith("feature_")])
    psms = psms.take(order).combine_chunks()
    while len(table := _table(psms)) > 0.7 * MOST_BYTES:  # long lists of proteins
        psms = psms.slice(0, len(psms) * 2 // 3)
    runs = ragged.whole(psms["run"]).dictionary_encode()
    of_run = [matches.labelling(result.settings, run) for run in runs.dictionary.to_pylist()]
    ways = list(dict.fromkeys(of_run))
    way = np.array([ways.index(each) for each in of_run], np.int64)[runs.indices.to_numpy()]
    most = _PEAKS_IF_FEW if len(psms) <= _FEW_ROWS else _PEAKS_IF_MANY

    labels = psms.select(_TO_LABEL)
    place = np.zeros(len(psms), "<u2")  # the number of a row's block, from 1
    packed: list[str] = []
    room = MOST_BYTES - len(table)
    for rows in _blocks_of(_by_interest(psms, result.settings["fdr"]), way):
        observed, library = matches.both_sides(labels.take(rows), spectra.take(order[rows]), *ways[way[rows[0]]])
        arrays = _peak_arrays("observed", observed.tallest(most)) | _peak_arrays("library", library.tallest(most))
        block = _block(arrays | {"row": rows.astype("<u4")})
        if (room := room - len(block)) < 0:
            break
        packed.append(block)
        place[rows] = len(packed)
    data = {
        "table": table,
        "places": _block({"block": place}),
        "blocks": packed,
        "mzStep": _MZ_STEP,
        "ions": ions.layout(),
        "tolerances": [str(tolerance) for tolerance, _ in of_run],
    }
    return Payload(data, len(psms), int(np.count_nonzero(place)), most)


def _by_interest(psms: pa.Table, fdr: float) -> NDArray[np.int64]:
    """First the best match of each accepted peptide, then the other targets, then decoys. The rows are best first."""
    decoy = psms["is_decoy"].to_numpy()
    first = np.zeros(len(psms), bool)
    first[np.unique(ragged.whole(psms["peptide"]).dictionary_encode().indices, return_index=True)[1]] = True
    return np.lexsort((decoy, ~(first & ~decoy & (psms["q_value"].to_numpy() <= fdr))))


def _blocks_of(wanted: NDArray[np.int64], way: NDArray[np.int64]) -> Iterator[NDArray[np.int64]]:
    """The rows of a block are labelled in one way."""
    for start in range(0, len(wanted), _BLOCK):
        part = wanted[start : start + _BLOCK]
        yield from (np.sort(part[way[part] == number]) for number in np.unique(way[part]))


def _table(psms: pa.Table) -> str:
    proteins = ragged.whole(psms["proteins"])
    texts = {
        "peptide": matches.shifted_peptides(psms),
        "proteins": pc.binary_join(pc.list_slice(proteins, 0, MOST_PROTEINS), "; ").fill_null(""),
        **{name: ragged.whole(psms[name]) for name in ("run", "origin", "search")},
    }
    encoded = {name: column.dictionary_encode() for name, column in texts.items()}
    arrays = {
        **{name: ragged.numbers(column.indices, "<u4") for name, column in encoded.items()},
        **{name: ragged.numbers(psms[name], "<f4") for name in _NUMBERS},
        "precursor_mz": ragged.numbers(matches.shown_mz(psms), "<f4"),
        # These two stay exact: a scan is a name, and a q-value must fall on the same side of a threshold as in Python.
        **{name: ragged.numbers(psms[name], "<f8") for name in ("scan", "q_value")},
        **{name: ragged.numbers(psms[name], "u1") for name in ("charge", "rank", "is_decoy")},
        "protein_count": ragged.numbers(pc.list_value_length(proteins).fill_null(0), "<u4"),
    }
    return _block(arrays, {name: column.dictionary.to_pylist() for name, column in encoded.items()})


def _peak_arrays(side: str, peaks: Peaks) -> dict[str, NDArray]:
    """m/z as steps from the peak before, which wrap round at each new spectrum, and heights as square roots."""
    steps = np.rint(peaks.mz.astype(np.float64).clip(0, 1e6) / _MZ_STEP).astype("<u4")
    return {
        f"{side}_offsets": peaks.offsets.astype("<u4"),
        f"{side}_mz": np.diff(steps, prepend=np.uint32(0)),
        f"{side}_level": np.rint(255 * np.sqrt(peaks.heights)).astype("u1"),
        f"{side}_code": peaks.codes.astype("<u2"),
    }


def _block(arrays: Mapping[str, NDArray], texts: Mapping[str, list[str]] | None = None) -> str:
    layout = [(name, array.dtype.str[1:], len(array)) for name, array in arrays.items()]
    header = json.dumps({"arrays": layout, "texts": texts or {}}, separators=(",", ":")).encode()
    planes = [
        np.ascontiguousarray(array).view("u1").reshape(-1, array.itemsize).T.tobytes() for array in arrays.values()
    ]
    return pybase64.b64encode_as_string(zlib_ng.compress(b"".join([header, b"\n", *planes]), 2))
