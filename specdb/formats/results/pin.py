"""Percolator's tab-delimited input, which mokapot reads too."""

from collections.abc import Iterator

import numpy as np

from specdb.arrays import ragged
from specdb.chem.masses import PROTON
from specdb.formats.results.model import MIXTURES, Psm, Results
from specdb.formats.safe_text import one_line
from specdb.system.progress import log

_PREFIX = "feature_"


def lines(results: Results) -> Iterator[str]:
    columns = [name for name in results.table.column_names if name.startswith(_PREFIX)] or ["score"]
    names = [one_line(name.removeprefix(_PREFIX)) for name in columns]
    charges = sorted(set(results.table["charge"].to_pylist()))
    # Readers take the charge from these columns, so they are there whatever the features are.
    flags = [charge for charge in charges if f"charge{charge}" not in map(str.lower, names)]
    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *names, *(f"Charge{charge}" for charge in flags)]
    # Each kind of search has features that the others lack, so a model has to know the kind.
    searches = set(results.table["search"].unique().to_pylist())
    kinds = [name for name in MIXTURES if name in searches and len(searches) > 1]
    yield "\t".join([*header, *(f"is_{name}" for name in kinds), "Peptide", "Proteins"])
    ones = {charge: "".join(f"\t{int(charge == flag)}" for flag in flags) for charge in charges}
    layout = "\t".join(["%.7g"] * len(columns))
    for (name, psm), features in zip(_named(results), _features(results, columns), strict=True):
        # Percolator keeps one row for a scan and a mass, and the peptides of a mixture are no rivals.
        mass = psm.calculated_mass if psm.search in MIXTURES else psm.observed_mass
        kind = "".join(f"\t{int(psm.search == each)}" for each in kinds)
        yield (
            f"{name}\t{-1 if psm.is_decoy else 1}\t"
            f"{psm.scan}\t{mass + PROTON:.6f}\t{psm.calculated_mass + PROTON:.6f}\t"
            f"{layout % tuple(features.tolist())}{ones[psm.charge]}{kind}\t{results.bracketed(psm.peptide)}\t"
            + "\t".join(map(one_line, psm.accessions))
        )


def _named(results: Results) -> Iterator[tuple[str, Psm]]:
    """Each PSM with its SpecId. Two precursors of one scan may agree in charge and rank, so the later counts on."""
    for psms in results.spectra():
        precursors: dict[tuple[int, int], float] = {}
        for psm in psms:
            rank = psm.rank
            while precursors.setdefault((psm.charge, rank), psm.precursor_mz) != psm.precursor_mz:
                rank += 1
            yield f"{one_line(psm.run)}_{psm.scan}_{psm.charge}_{rank}", psm


def _features(results: Results, columns: list[str]) -> np.ndarray:
    """A row a PSM. Percolator refuses a value that is not finite, so the feature's median stands for it."""
    features = np.column_stack([ragged.numbers(results.table[name], np.float64) for name in columns])
    for name, values in zip(columns, features.T, strict=True):
        known = np.isfinite(values)
        if not known.all():
            values[~known] = np.median(values[known]) if known.any() else 0.0
            log.info("%s: the median stands for %d missing values of %s.", results.path.name, (~known).sum(), name)
    return features
