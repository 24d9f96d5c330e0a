"""Other tests lean on the simulated runs, so pyteomics holds those to their own truth."""

import numpy as np
import pytest
from pyteomics import fasta, mass, mzml
from simulated_mixtures import simulate


@pytest.mark.parametrize("method", ["dda", "dia", "infusion"])
def test_a_scan_holds_what_the_truth_says(tmp_path, method):
    made = simulate(tmp_path, method, 150, mz_range=(500, 530))
    with mzml.MzML(str(made.runs[0]), use_index=False) as reader, fasta.read(str(made.fasta)) as entries:
        scans, proteome = {scan["id"]: scan for scan in reader}, " ".join(entry.sequence for entry in entries)
    plain = [row for row in made.contents[0].to_pylist() if row["peptide"] == row["sequence"]]
    assert {(row["kind"] == "present", row["sequence"] in proteome) for row in plain} == {(True, True), (False, False)}
    strong = [row for row in plain if row["peaks"] >= 15]
    assert len(strong) > 20
    for row in strong:
        scan, sequence = scans[f"scan={row['scan']}"], row["sequence"]
        window = scan["precursorList"]["precursor"][0]["isolationWindow"]
        off_centre = mass.fast_mass(sequence, charge=row["charge"]) - window["isolation window target m/z"]
        half = window["isolation window upper offset"]
        assert -half - 1.7 <= off_centre <= half + 0.1
        if off_centre > -half:  # below the window, only the heavier isotopes get in
            y = np.array([mass.fast_mass(sequence[i:], ion_type="y", charge=1) for i in range(1, len(sequence))])
            assert (abs(scan["m/z array"][:, None] / y - 1) < 20e-6).any(axis=0).sum() >= 3
