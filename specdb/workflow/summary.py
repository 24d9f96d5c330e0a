"""A search in a few numbers, and what the user should know of them."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from specdb.chem.rules import Digestion
from specdb.chem.tolerance import Tolerance
from specdb.confidence.rescoring import FEWEST_CONFIDENT, FEWEST_DECOYS
from specdb.search.settings import FROM_A_SAMPLE, SearchSettings
from specdb.system.progress import log
from specdb.workflow.probing import as_flags, either
from specdb.workflow.runs import GroupRecord, Run, RunRecord, preparations_of

LOOSE_FDR = 0.05
_FEWEST_OWN_SPECTRA = 3


def accepted(table: pa.Table, fdr: float) -> pa.Table:
    return table.filter(pc.and_not(pc.less_equal(table["q_value"], fdr), table["is_decoy"]))


def summarise(
    settings: SearchSettings,
    spectra: int,
    learned: bool,
    psms: pa.Table,
    peptides: pa.Table,
    proteins: pa.Table,
) -> dict[str, Any]:
    psms = psms.select(["q_value", "is_decoy", "origin", "search", "query"])

    def counts(fdr: float) -> dict[str, Any]:
        good = accepted(psms, fdr)
        by_origin = {name: pc.equal(good["origin"], name).to_numpy().sum().item() for name in ("measured", "predicted")}
        levels = {"psms": len(good), "peptides": len(accepted(peptides, fdr)), "proteins": len(accepted(proteins, fdr))}
        return {"fdr": fdr, **levels, **by_origin}

    summary = {
        "spectra": spectra,
        "matched": len(psms["query"].unique()),
        "accepted": [counts(fdr) for fdr in sorted({settings.fdr, max(settings.fdr, LOOSE_FDR)})],
        "rescoring": "learned" if learned else "fixed" if settings.rescore else "off",
    }
    return summary | ({"target_share": _target_shares(psms)} if settings.bias_test else {})


def warn_of_own_spectra(runs: Sequence[Run], records: Sequence[RunRecord], built_from: set[str]) -> None:
    """A spectrum matches itself, whatever peptide the library has it under, and no decoy can rival that."""
    names = [
        run.name
        for run, record in zip(runs, records, strict=True)
        if run.sha256 in built_from or record.in_library >= _FEWEST_OWN_SPECTRA
    ]
    if names:
        log.warning(
            f"The library holds spectra of {_named(names)}: it was built from what is being searched. Those spectra "
            "match themselves, whether or not their peptide is right, so the FDR does not count the library's own "
            "errors."
        )


def warn_of_preparations(records: Sequence[RunRecord], defaults: Digestion) -> None:
    """Say where the data replaced a default. A poor run may have too few peptides to show what the others do."""
    ways = preparations_of(records)
    names = [name for name in FROM_A_SAMPLE if any(getattr(way, name) != getattr(defaults, name) for way, _ in ways)]
    if names:
        listed = "; ".join(f"{_named(runs)} with {as_flags(way, names)}" for way, runs in ways)
        advice = "If the runs were prepared alike, give those flags." if ways[1:] else "Flags that you give are kept."
        log.warning(f"The data clearly fit other settings than the defaults, so specdb searched {listed}. {advice}")


def explain(summary: dict[str, Any], psms: pa.Table, settings: SearchSettings, records: Sequence[RunRecord]) -> None:
    """Say why the counts are low, where they are."""
    strict, loose = summary["accepted"][0], summary["accepted"][-1]
    if summary["rescoring"] == "fixed":
        needs = f"{FEWEST_CONFIDENT} confident matches and {FEWEST_DECOYS} decoys"
        log.info(f"Too few matches to learn a score from (it takes {needs}), so the fixed score is used.")
    if settings.bias_test:
        return
    by_search = accepted(psms.select(["q_value", "is_decoy", "search"]), loose["fdr"])["search"].value_counts()
    if not strict["psms"] and 0 < max(by_search.field("counts").to_pylist(), default=0) < 1 / settings.fdr:
        apart = ", and each kind of search has its own FDR" * (len(by_search) > 1)
        log.warning(
            f"Under {1 / settings.fdr:.0f} identifications can never reach an FDR of {settings.fdr:.0%}, since "
            f"q = (decoys + 1) / targets{apart}. {loose['psms']} pass at {loose['fdr']:.0%}. Search more runs together."
        )
    groups = [group for record in records for group in record.groups]
    # DIA scans whether or not anything elutes, and a precursor counts once however many scans it is in.
    if loose["psms"] < 0.03 * sum(group.spectra for group in groups if not group.is_dia) or not loose["psms"]:
        tried = either(list(dict.fromkeys(cause for record in records for cause in record.tried)))
        in_vain = f", and no other {tried} that was tried finds more" * bool(tried)
        log.warning(f"Little was identified{in_vain}. {_likely_cause(groups, summary['matched'], settings)}")


def _named(runs: Sequence[str]) -> str:
    return ", ".join(runs[:5]) + f" and {len(runs) - 5} other runs" * (len(runs) > 5)


def _target_shares(psms: pa.Table) -> dict[str, dict[str, float]]:
    shares = {}
    for origin in sorted(psms["origin"].unique().to_pylist()):
        decoy = psms["is_decoy"].filter(pc.equal(psms["origin"], origin)).to_numpy()
        shares[origin] = {"spectra": len(decoy), "share": float(1 - decoy.mean())}
    return shares


def _likely_cause(records: Sequence[GroupRecord], matched: int, settings: SearchSettings) -> str:
    spectra = sum(record.spectra for record in records)
    dda = sum(record.spectra for record in records if not record.is_dia)
    if spectra < 1 / LOOSE_FDR:
        return f"{spectra} spectra are too few to estimate an FDR from; search more runs together."
    for record in records:
        if (label := record.reporter_label) and label[:3] not in "".join(record.fixed_mods):
            return f"There are reporter ions: give {label}@K and {label}@N-term as --fixed-mod, beside C's."
    if settings.min_confidence and matched < 0.5 * spectra:
        return f"--min-confidence {settings.min_confidence:g} may leave too few predictions."
    if matched < 0.5 * dda:
        return "Most spectra have no library precursor in their window: add a FASTA, or widen --precursor-tol."
    for record in records:
        if record.library_class != record.instrument_class:
            return f"The run is {record.instrument_class} and the library {record.library_class}."
        if record.low_resolution_fragments and not Tolerance.parse(record.fragment_tol).is_low_resolution:
            return f"The fragments look inaccurate, yet their tolerance is {record.fragment_tol}: try 0.5Da."
        if record.low_resolution_precursor and not Tolerance.parse(record.precursor_tol).is_low_resolution:
            return f"The precursors look inaccurate, yet their tolerance is {record.precursor_tol}: try 2Th."
    usual = "Check the organism of the library and the FASTA, the enzyme and the fixed modifications. "
    if not dda:
        return usual + "The library must have ions of the charges that are tried, at the m/z of the DIA windows."
    return usual + "--open-search 500Da shows a modification or a mass error that is not accounted for."
