"""The two spectra of a search's matches, labelled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.chem import proforma, unimod
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.errors import SpecdbError
from specdb.formats.results.model import MIXTURES
from specdb.formats.spellings import read_peptide
from specdb.report.peaks import Peaks
from specdb.report.plot import Plot
from specdb.report.searched import Rows, Searched


def labelling(settings: Mapping[str, Any], run: str) -> tuple[Tolerance, str]:
    """The fragment tolerance and the instrument class of a run. If it has several kinds of spectra, the widest."""
    groups = [group for group in settings["groups"] if run in group["runs"]]
    tolerances = [Tolerance.parse(group["fragment_tol"]) for group in groups]
    return max(tolerances, key=lambda each: each.da + each.ppm * 1e-3), groups[0]["instrument_class"]


def shifted_peptides(psms: pa.Table) -> pa.Array:
    """Each peptide, with the unknown mass of an open match on the residue where it fits best."""
    spelled = psms["peptide"].to_pylist()
    sites, shifts = psms["shift_site"].to_numpy(), psms["mass_shift"].to_numpy()
    for row in sites.nonzero()[0]:
        known, unknown = proforma.parse(spelled[row]), unimod.mass_shift(round(float(shifts[row]), 4))
        spelled[row] = str(proforma.Peptide.of(known.sequence, [*known.modifications, (int(sites[row]), unknown)]))
    return pa.array(spelled, pa.string())


def shown_mz(psms: pa.Table) -> pa.ChunkedArray:
    """The precursor's m/z. For a peptide of a mixture that is its own, and not the middle of the window."""
    return pc.if_else(pc.is_in(psms["search"], pa.array(MIXTURES)), psms["calculated_mz"], psms["precursor_mz"])


def both_sides(psms: pa.Table, spectra: pa.Table, tolerance: Tolerance, instrument_class: str) -> tuple[Peaks, Peaks]:
    """The observed and the library peaks of these rows of a result's tables."""
    ions = Peptides.parse(shifted_peptides(psms)), psms["charge"].to_numpy()
    observed, library = (
        Peaks.labelled(*ions, spectra[f"{side}mz"], spectra[f"{side}intensity"], tolerance, instrument_class)
        for side in ("", "library_")
    )
    return observed, library


def plot_match(result: Searched, spectra: Rows, peptide: str | None, scan: int | None, run: str | None) -> Plot:
    """The best of the matches that fit all that is given."""
    psms = result.psms
    if peptide is None and scan is None:
        raise SpecdbError("name a match by its peptide, or by --scan.")
    runs = sorted({name for group in result.settings["groups"] for name in group["runs"]})
    if run not in (None, *runs):
        raise SpecdbError(f'the search has no run "{run}". It has {", ".join(runs[:10])}.')
    wanted: dict[str, Any] = {"run": run, "scan": scan}
    if peptide is not None:
        parsed, wanted["charge"] = read_peptide(peptide)
        wanted["peptide" if parsed.modifications else "sequence"] = str(parsed)
    fits = np.ones(len(psms), bool)
    for name, value in wanted.items():
        if value is not None:
            fits &= psms[name].to_numpy() == value
    rows = np.flatnonzero(fits)
    if not len(rows):
        given = ", ".join(f"{name} {value}" for name, value in wanted.items() if value is not None)
        raise SpecdbError(f"the search has no match with {given}. psms.tsv lists them all.")
    found = psms.take(rows)
    if scan is not None and len(held := found["run"].unique().to_pylist()) > 1:
        raise SpecdbError(f"scan {scan} is in several runs. Choose one with --run: {', '.join(held[:10])}.")
    order = [("rank", "ascending")] * (peptide is None) + [("q_value", "ascending"), ("score", "descending")]
    best = rows[pc.sort_indices(found, order)[0].as_py()]
    match = psms.slice(best, 1)
    (psm,), spelled = match.to_pylist(), shifted_peptides(match)[0].as_py()
    observed, library = both_sides(match, spectra.take(np.array([best])), *labelling(result.settings, psm["run"]))
    title = f"{spelled}/{psm['charge']}\n{psm['run']}, scan {psm['scan']}, m/z {shown_mz(match)[0].as_py():.4f}"
    sides = {"Observed": observed, f"Library ({psm['origin']}{' decoy' * psm['is_decoy']})": library}
    return Plot(f"{title}, q-value {psm['q_value']:.2g}", spelled, sides)
