"""mzTab 1.0 (HUPO-PSI), as a summary of identifications."""

from collections.abc import Iterator

from specdb.chem.proforma import Peptide
from specdb.chem.rules import ModRule
from specdb.chem.unimod import Modification
from specdb.formats.results.model import Results, Term, figure, unimod_term
from specdb.formats.safe_text import one_line

_COLUMNS = [
    *("sequence", "PSM_ID", "accession", "unique", "database", "database_version", "search_engine"),
    *(f"search_engine_score[{number}]" for number in (1, 2, 3)),
    *("modifications", "retention_time", "charge", "exp_mass_to_charge", "calc_mass_to_charge", "spectra_ref"),
    *("pre", "post", "start", "end"),
    "opt_global_cv_MS:1002217_decoy_peptide",
    "opt_global_cv_MS:1003169_proforma_peptidoform_sequence",
    *(f"opt_global_{name}" for name in ("scan", "rank", "origin", "confidence", "isotope_error", "mass_shift")),
]
_NONE_SEARCHED = {
    "fixed_mod": ("MS:1002453", "No fixed modifications searched"),
    "variable_mod": ("MS:1002454", "No variable modifications searched"),
}


def lines(results: Results) -> Iterator[str]:
    yield from (f"MTD\t{name}\t{one_line(value)}" for name, value in _metadata(results))
    if not len(results.table):
        return
    yield ""
    yield "\t".join(["PSH", *_COLUMNS])
    search = f"{one_line(results.databases[0].name)}\tnull\t{_software(results)}"
    for number, psm in enumerate(results.psms(), 1):
        peptide, run = results.peptides[psm.peptide], results.runs[psm.run]
        seconds = None if psm.retention_time is None else psm.retention_time * 60
        accessions = psm.accessions if psm.proteins else ["null"]
        unique = int(len(accessions) == 1) if psm.proteins else "null"
        rest = (
            f"{unique}\t{search}\t{figure(psm.score, 'null')}\t{figure(psm.q_value, 'null')}\t"
            f"{figure(psm.pep, 'null')}\t{_modifications(peptide)}\t{figure(seconds, 'null')}\t{psm.charge}\t"
            f"{psm.precursor_mz:.6f}\t{psm.calculated_mz:.6f}\tms_run[{run.number}]:{one_line(run.spectrum_id(psm))}\t"
            f"null\tnull\tnull\tnull\t{int(psm.is_decoy)}\t{psm.peptide}\t{psm.scan}\t{psm.rank}\t{psm.origin}\t"
            f"{figure(psm.confidence, 'null')}\t{psm.isotope_error}\t{figure(psm.mass_shift, 'null')}"
        )
        # The format has one protein a row, and repeats the PSM's id.
        yield from (f"PSM\t{peptide.sequence}\t{number}\t{one_line(accession)}\t{rest}" for accession in accessions)


def _metadata(results: Results) -> Iterator[tuple[str, str]]:
    yield "mzTab-version", "1.0.0"
    yield "mzTab-mode", "Summary"
    yield "mzTab-type", "Identification"
    yield "description", "Spectral library search, decoy matches included"
    yield "software[1]", _software(results)
    settings = {
        "precursor tolerance": results.precursor_tol,
        "fragment tolerance": results.fragment_tol,
        "enzyme": results.enzyme,
        "missed cleavages": results.missed_cleavages,
        "score": results.score,
        "library": "; ".join(map(str, results.libraries)) or None,
        "FASTA": "; ".join(map(str, results.fasta)) or None,
    }
    given = [f"{name} = {value}" for name, value in settings.items() if value is not None]
    yield from ((f"software[1]-setting[{number}]", text) for number, text in enumerate(given, 1))
    yield "psm_search_engine_score[1]", _parameter(("MS:1001153", "search engine specific score"))
    yield "psm_search_engine_score[2]", _parameter(("MS:1002354", "PSM-level q-value"))
    yield "psm_search_engine_score[3]", _parameter(("MS:1002351", "PSM-level local FDR"))
    yield from _searched("fixed_mod", results.fixed)
    yield from _searched("variable_mod", results.variable)
    for run in results.runs.values():
        yield f"ms_run[{run.number}]-format", _parameter(run.file_format)
        yield f"ms_run[{run.number}]-location", run.path.as_uri()
        yield f"ms_run[{run.number}]-id_format", _parameter(run.id_format)


def _searched(key: str, rules: list[ModRule]) -> Iterator[tuple[str, str]]:
    if not rules:
        yield f"{key}[1]", _parameter(_NONE_SEARCHED[key])
    sites = [(rule, site) for rule in rules for site in rule.residues or [f"{rule.terminus}-term"]]
    for number, (rule, site) in enumerate(sites, 1):
        yield f"{key}[{number}]", _parameter(_term(rule.modification))
        yield f"{key}[{number}]-site", site
        end = f"{'Protein' if rule.protein else 'Any'} {rule.terminus}-term"
        yield f"{key}[{number}]-position", end if rule.terminus else "Anywhere"


def _software(results: Results) -> str:
    return f"[, , specdb, {results.version}]"


def _term(modification: Modification) -> Term:
    return unimod_term(modification) or (f"CHEMMOD:{modification.name}", "unknown modification")


def _parameter(term: Term) -> str:
    accession, name = term
    quoted = f'"{name}"' if "," in name else name
    return f"[{accession.partition(':')[0]}, {accession}, {quoted}, ]"


def _modifications(peptide: Peptide) -> str:
    return ",".join(f"{site}-{_term(modification)[0]}" for site, modification in peptide.modifications) or "null"
