"""What the shipped fragment model is taught of isobaric labels. No labelled spectra may ship, so MS²PIP teaches it."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
from teachers import Teachers, norms

from specdb.arrays import ragged
from specdb.chem.peptides import Peptides
from specdb.predict.best.labels import labelled

# The share of labelled peptides that has each. iTRAQ8plex has the nominal mass of TMTpro, and so its slots.
LABELS = {"[TMT6plex]": 0.6, "[TMTpro]": 0.28, "[iTRAQ4plex]": 0.12}
# TMT is a mild base on a linker. Of a dozen one- and two-residue stand-ins, this gave the b and y ions most like
# MS²PIP's. A labelled lysine trades one amine for another, so it stays a lysine.
_STAND_IN = b"HG"

_MS2PIP = """
import json, sys, time
import ms2pip
from psm_utils import PSM, PSMList
model, names = json.load(sys.stdin)
psms = PSMList(psm_list=[PSM(peptidoform=name, spectrum_id=i) for i, name in enumerate(names)])
ms2pip.predict_batch(psms[:10], model=model, processes=1)
start = time.process_time()
results = ms2pip.predict_batch(psms, model=model, processes=1)
seconds = time.process_time() - start
results.sort(key=lambda result: result.psm_index)
spectra = [{kind: values.tolist() for kind, values in result.predicted_intensity.items()} for result in results]
print("\\n" + json.dumps([seconds, spectra]))
"""


def ms2pip(python: str, model: str, peptides: Peptides, charges: np.ndarray) -> tuple[float, np.ndarray]:
    """Its CPU seconds, and its intensities as a grid of y, b, y^2 and b^2."""
    names = [f"{peptide}/{charge}" for peptide, charge in zip(peptides.proforma().to_pylist(), charges, strict=True)]
    done = subprocess.run([python, "-c", _MS2PIP], input=json.dumps([model, names]).encode(), capture_output=True)
    if done.returncode:
        sys.exit(f"MS²PIP failed: {done.stderr.decode().strip().splitlines()[-1]}")
    seconds, spectra = json.loads(done.stdout.splitlines()[-1])
    grid = np.zeros((len(peptides.residues), 4))
    for start, spectrum in zip(peptides.offsets[:-1], spectra, strict=True):
        for kind, logs in spectrum.items():
            values = np.maximum(2 ** np.array(logs[::-1] if kind[0] == "y" else logs) - 0.001, 0)
            grid[start : start + len(values), ("y", "b", "y2", "b2").index(kind)] = values
    return seconds, grid


def by_analogy(
    teachers: Teachers, shares: dict[str, float], peptides: Peptides, charges: np.ndarray, energies: np.ndarray
) -> np.ndarray:
    """Square-root intensities once these peptides are labelled, if the N-terminal label acts as `_STAND_IN` does."""
    size, starts = len(_STAND_IN), np.repeat(peptides.offsets[:-1], len(_STAND_IN))
    longer = replace(
        peptides,
        residues=np.insert(peptides.residues, starts, np.tile(list(_STAND_IN), len(peptides))),
        mods=np.insert(peptides.mods, starts, 0),
        offsets=ragged.offsets_of(peptides.lengths + size),
    )
    added = longer.offsets[:-1, None] + np.arange(size)
    return np.delete(teachers.blend(shares, longer, charges, energies), added.ravel(), axis=0)


def with_ms2pip(
    python: str, peptides: Peptides, charges: np.ndarray, wanted: np.ndarray, usual: np.ndarray
) -> np.ndarray:
    """`wanted` with its singly charged b and y ions from MS²PIP's TMT model, which predicts no others.

    `wanted` and `usual` come from `by_analogy`, at the energies wanted and at the usual one. MS²PIP knows neither
    energy nor phosphate, so their ratio gives the effect of the first, and a phosphopeptide keeps half of the analogy.
    """
    theirs = np.sqrt(
        ms2pip(python, "TMT", labelled(peptides, ["[TMT6plex]"], np.zeros(len(peptides), int)), charges)[1][:, :2]
    )
    theirs *= norms(usual[:, :2], peptides) / norms(theirs, peptides)
    theirs *= (wanted[:, :2] + 0.02) / (usual[:, :2] + 0.02)
    phosphates = np.add.reduceat(peptides.mods == peptides.tags.index("[Phospho]"), peptides.offsets[:-1])
    share = np.repeat(np.where(phosphates, 0.5, 1), peptides.lengths)[:, None]
    # A cell of 0 would count as one that cannot hold an ion.
    singly = np.maximum(share * theirs + (1 - share) * wanted[:, :2], 1e-3) * (wanted[:, :2] > 0)
    return np.column_stack([singly, wanted[:, 2:]]).astype(np.float32)
