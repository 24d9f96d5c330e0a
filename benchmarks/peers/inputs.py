"""Runs and proteins in the plain forms that the peers read. Converting them is not charged to a peer."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from simulated_runs import Run

from specdb.formats.runs import read_run
from specdb.formats.source import run_name
from specdb.spectra.peaks import Spectra
from specdb.workflow.proteome import read_proteins


def plain_fasta(fasta: Path, out: Path, share: float = 1) -> Path:
    """The targets alone, or the first `share` of them."""
    proteins = read_proteins(fasta).to_pylist()
    chosen = proteins[: round(len(proteins) * share)]
    out.write_text("".join(f">{p['accession']}\n{p['sequence']}\n" for p in chosen), encoding="utf-8")
    return out


def plain_mgf(run: Path, folder: Path) -> Path:
    """With the run's own scan numbers, and an entry for each charge that a spectrum may have."""
    table = pa.Table.from_batches(list(read_run(run)))
    rows, charges = np.array([(i, z) for i, own in enumerate(table["charges"].to_pylist()) for z in own or [0]]).T
    table, out = table.take(rows), folder / f"{run_name(run)}.mgf"
    minutes = table["retention_time"].fill_null(0).to_numpy()
    Run(table["precursor_mz"].to_numpy(), charges, minutes, Spectra.of(table)).write_mgf(out, table["scan"].to_numpy())
    return out
