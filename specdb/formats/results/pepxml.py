"""pepXML (Trans-Proteomic Pipeline), with one msms_run_summary a run."""

from collections.abc import Iterator
from datetime import datetime

from specdb.chem.enzymes import Cleavage, Side
from specdb.chem.masses import RESIDUES, WATER
from specdb.formats.results.model import Psm, Results, Run, attribute, figure

_HYDROGEN = 1.00782503207
# pepXML gives the whole mass of a modified residue or terminus.
_UNMODIFIED = {**RESIDUES, "n": _HYDROGEN, "c": WATER - _HYDROGEN}
_SCORES = ("score", "q_value", "pep", "confidence", "isotope_error", "mass_shift")


def lines(results: Results) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield (
        '<msms_pipeline_analysis xmlns="http://regis-web.systemsbiology.net/pepXML" '
        f'date="{datetime.now().isoformat(timespec="seconds")}" summary_xml="{attribute(results.path.name)}">'
    )
    index = 0
    for run in results.runs.values():
        yield from _summary(results, run)
        name = attribute(run.name)
        for psms in results.queries(run.name):
            psm, index = psms[0], index + 1
            native_id = f' spectrumNativeID="{attribute(psm.native_id)}"' if psm.native_id else ""
            seconds = figure(psm.retention_time and psm.retention_time * 60)
            yield (
                f'<spectrum_query spectrum="{name}.{psm.scan:05}.{psm.scan:05}.{psm.charge}"{native_id} '
                f'start_scan="{psm.scan}" end_scan="{psm.scan}" precursor_neutral_mass="{psm.observed_mass:.6f}" '
                f'assumed_charge="{psm.charge}" index="{index}"'
                + (seconds and f' retention_time_sec="{seconds}"')
                + ">"
            )
            yield "<search_result>"
            for psm in psms:
                yield "\n".join(_hit(results, psm))
            yield "</search_result>\n</spectrum_query>"
        yield "</msms_run_summary>"
    yield "</msms_pipeline_analysis>"


def _specificity(rule: Cleavage) -> str:
    """pepXML lists the residues that are cut at on one side, and those that prevent it on the other."""

    def others(side: Side) -> str:
        return "".join(letter for letter in sorted(RESIDUES) if letter not in side.residues)

    sense, at, beyond = ("N", rule.right, rule.left) if rule.left.excluded and not rule.right.excluded else ("C", *rule)
    cut, no_cut = others(at) if at.excluded else at.residues, beyond.residues if beyond.excluded else others(beyond)
    unless = no_cut and f' no_cut="{no_cut}"'
    return f'<specificity cut="{cut}"{unless} sense="{sense}"/>'


def _summary(results: Results, run: Run) -> Iterator[str]:
    base, suffix = attribute(run.path.with_name(run.name)), attribute(run.path.name.removeprefix(run.name))
    yield f'<msms_run_summary base_name="{base}" raw_data_type="raw" raw_data="{suffix}">'
    enzyme = attribute(results.enzyme or "nonspecific")
    if enzyme in ("nonspecific", "none"):
        yield f'<sample_enzyme name="{enzyme}" fidelity="nonspecific"/>'
    else:
        yield f'<sample_enzyme name="{enzyme}" fidelity="{"semispecific" if results.semi else "specific"}">'
        yield from map(_specificity, results.cleavages.values())
        yield "</sample_enzyme>"
    yield (
        f'<search_summary base_name="{base}" search_id="1" search_engine="specdb" '
        f'search_engine_version="{attribute(results.version)}" '
        'precursor_mass_type="monoisotopic" fragment_mass_type="monoisotopic">'
    )
    yield f'<search_database local_path="{attribute(results.databases[0])}" type="AA"/>'
    if results.enzyme and results.missed_cleavages is not None:
        yield (
            f'<enzymatic_search_constraint enzyme="{enzyme}" max_num_internal_cleavages="{results.missed_cleavages}" '
            f'min_number_termini="{0 if enzyme == "nonspecific" else 1 if results.semi else 2}"/>'
        )
    for (place, shift), static in results.modifications.items():
        masses = f'massdiff="{shift:+.6f}" mass="{_UNMODIFIED[place] + shift:.6f}" variable="{"N" if static else "Y"}"'
        if place in RESIDUES:
            yield f'<aminoacid_modification aminoacid="{place}" {masses}/>'
        else:
            yield f'<terminal_modification terminus="{place}" {masses} protein_terminus="N"/>'
    settings = {"precursor_tol": results.precursor_tol, "fragment_tol": results.fragment_tol, "score": results.score}
    settings |= {"library": "; ".join(map(str, results.libraries)), "decoy_prefix": "DECOY_"}
    for name, value in settings.items():
        yield f'<parameter name="{name}" value="{attribute(value)}"/>'
    yield "</search_summary>"


def _hit(results: Results, psm: Psm) -> Iterator[str]:
    sequence, shifts = results.peptides[psm.peptide].sequence, results.shifts[psm.peptide]
    proteins = [attribute(accession) for accession in psm.accessions]
    yield (
        f'<search_hit hit_rank="{psm.rank}" peptide="{sequence}" protein="{proteins[0]}" '
        f'num_tot_proteins="{len(proteins)}" num_matched_ions="{psm.matched_peaks}" tot_num_ions="{psm.library_peaks}" '
        f'calc_neutral_pep_mass="{psm.calculated_mass:.6f}" massdiff="{psm.observed_mass - psm.calculated_mass:.6f}">'
    )
    for protein in proteins[1:]:
        yield f'<alternative_protein protein="{protein}"/>'
    if shifts:
        yield from _modification_info(results, sequence, shifts)
    for name in _SCORES:
        if value := figure(getattr(psm, name)):
            yield f'<search_score name="{name}" value="{value}"/>'
    yield f'<parameter name="origin" value="{psm.origin}"/>\n</search_hit>'


def _modification_info(results: Results, sequence: str, shifts: dict[int, float]) -> Iterator[str]:
    parts, termini, residues = ["n", *sequence, "c"], "", []
    for site, shift in shifts.items():
        place = parts[site]
        mass = _UNMODIFIED[place] + shift
        if place in RESIDUES:
            residues.append(f'<mod_aminoacid_mass position="{site}" mass="{mass:.6f}"/>')
        else:
            termini += f' mod_{place}term_mass="{mass:.6f}"'
        if not results.modifications[place, shift]:
            parts[site] += f"[{mass:.0f}]"
    yield f'<modification_info{termini} modified_peptide="{"".join(p for p in parts if p not in ("n", "c"))}">'
    yield from residues
    yield "</modification_info>"
