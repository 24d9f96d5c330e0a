"""pepXML, from Comet, MSFragger, X!Tandem, MyriMatch and others, with or without PeptideProphet and iProphet."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from specdb.chem.masses import RESIDUES, mz_of
from specdb.errors import input_error
from specdb.formats import xml
from specdb.formats.identifications import decoys
from specdb.formats.identifications.match import (
    CROSS_LINK,
    Fixed,
    Match,
    Written,
    attempt,
    dta_name,
    optional,
    optional_whole,
    run_in,
    shift,
)
from specdb.formats.identifications.scores import Scores, is_known
from specdb.formats.numbers import number, number_or_none
from specdb.formats.xml import children

NAME = "pepXML"
RIVALS = True

_TERMINI = {"mod_nterm_mass": 1.007825, "mod_cterm_mass": 17.00274}  # their masses include the H and the OH
_PROPHETS = ("peptideprophet", "interprophet")
_ACTIVATIONS = ("HCD", "CID", "ETD", "ECD")


@dataclass
class _Search:
    """What a search_summary declares."""

    fixed: tuple[Fixed, ...] = ()
    shifts: dict[tuple[str, float], str] = field(default_factory=dict)  # by residue and total mass
    decoy_patterns: tuple[str, ...] = ()
    is_own: bool = False  # specdb's lower ranks are further peptides


def recognises(path: Path, head: str) -> bool:
    return xml.root_name(head) == "msms_pipeline_analysis"


def read(path: Path, score: str | None) -> Iterator[Match]:
    search, scores = _Search(), Scores(path, score)
    analysed: tuple[str, ...] = ()  # the decoy patterns that the prophets were given, for every search
    for element in xml.elements(path, "analysis_summary", "search_summary", "spectrum_query"):
        record = f"line {element.sourceline}"
        if element.tag.endswith("analysis_summary"):
            if element.get("analysis") in _PROPHETS:
                scores.declared.append(f"{element.get('analysis')} probability")
            for summary in element.iterchildren("{*}*"):
                analysed += decoys.in_text(summary.get("options", ""))
                analysed += decoys.in_parameter("decoy_string", summary.get("decoy_string"))
            search.decoy_patterns += analysed
        elif element.tag.endswith("search_summary"):
            try:
                search = _search(element)
                search.decoy_patterns += analysed
            except ValueError as error:
                raise input_error(path, str(error), at=record) from None
        elif hits := [hit for result in children(element, "search_result") for hit in children(result, "search_hit")]:
            best = next((hit for hit in hits if hit.get("hit_rank") == "1"), hits[0])
            match = attempt(record, _match, element, best, search, scores)
            if match.score_name and not is_known(match.score_name):
                seconds = (_scores(hit) for hit in hits if hit.get("hit_rank") == "2")
                match.runner_up = number_or_none(next(seconds, {}).get(match.score_name))
            yield match
            if search.is_own:
                yield from (attempt(record, _match, element, hit, search, scores) for hit in hits if hit is not best)


def _search(summary: Any) -> _Search:
    search = _Search(is_own=summary.get("search_engine") == "specdb")
    for declared in children(summary, "aminoacid_modification", "terminal_modification"):
        residue, text = declared.get("aminoacid", ""), shift(declared.get("massdiff", "0"))
        total = optional(declared.get("mass"))
        # The declared shift is exact even where the total is an average mass.
        if total and abs(total - float(text) - RESIDUES.get(residue, 0)) < 0.25:
            search.shifts[residue, round(total, 2)] = text
        terminus = (declared.get("terminus") or declared.get("peptide_terminus") or "").upper()[:1]
        if declared.get("variable") == "N" and declared.get("protein_terminus") in (None, "", "N"):
            search.fixed += (Fixed(text, residue, terminus),)
    for parameter in children(summary, "parameter"):
        search.decoy_patterns += decoys.in_parameter(parameter.get("name"), parameter.get("value"))
    return search


def _match(query: Any, hit: Any, search: _Search, scores: Scores) -> Match:
    if hit.get("xlink_type", "na") != "na":
        raise ValueError(CROSS_LINK)
    name = dta_name(query.get("spectrum", ""))
    parent = query.getparent()
    match = Match(
        peptide=hit.get("peptide", ""),
        fixed=search.fixed,
        mass=optional(hit.get("calc_neutral_pep_mass")),
        charge=optional_whole(query.get("assumed_charge")),
        run=run_in(parent.get("base_name")) or (name[0] if name else None),
        scan=optional_whole(query.get("start_scan")) or None,  # Mascot writes 0 for every spectrum
        ion_mobility=optional(query.get("ion_mobility")) or _voltage(query),
        fragmentation=query.get("activation_method") if query.get("activation_method") in _ACTIVATIONS else None,
    )
    match.modifications = ()
    for info in children(hit, "modification_info"):
        match.modifications += _placed(info, match.peptide, search)
        match.restated = info.get("modified_peptide", "")
    if not match.modifications and isinstance(match.restated, str) and "[" in match.restated:
        match.peptide, match.restated = match.restated, ""
    if search.is_own:
        match.rank_in_mixture(optional_whole(hit.get("hit_rank")))
    match.locate(query.get("spectrumNativeID"))
    match.locate(query.get("spectrum"))
    mass = optional(query.get("uncalibrated_precursor_neutral_mass") or query.get("precursor_neutral_mass"))
    match.observed_mz = (
        mz_of(mass, match.charge) if mass and match.charge else optional(query.get("precursor_m_over_z"))
    )
    match.set_seconds(optional(query.get("retention_time_sec")))

    listed = (entry.get("protein", "").split() for entry in (hit, *children(hit, "alternative_protein")))
    match.proteins, match.decoy_patterns = [words[0] for words in listed if words], search.decoy_patterns

    scores.fill(match, _scores(hit))
    return match


def _voltage(query: Any) -> float | None:
    """Only its sign tells a FAIMS voltage from a mobility."""
    voltage = number_or_none(query.get("compensation_voltage"))
    return voltage if voltage and voltage < 0 else None


def _scores(hit: Any) -> dict[str, str]:
    values = {score.get("name", ""): score.get("value", "") for score in children(hit, "search_score")}
    for analysis in children(hit, "analysis_result"):
        for result in children(analysis, *(f"{prophet}_result" for prophet in _PROPHETS)):
            values[xml.local_name(result).replace("_result", " probability")] = result.get("probability", "")
    return values


def _placed(info: Any, sequence: str, search: _Search) -> Written:
    placed = []
    for (attribute, bare), site in zip(_TERMINI.items(), (0, len(sequence) + 1), strict=True):
        if total := info.get(attribute):
            placed.append((site, _less(total, bare)))
    for modified in children(info, "mod_aminoacid_mass"):
        site, total = optional_whole(modified.get("position")) or 0, modified.get("mass", "")
        if not 0 < site <= len(sequence):
            raise ValueError(f"a modification at position {site} lies outside {sequence[:80]}")
        residue = sequence[site - 1]
        if modified.get("static") and modified.get("variable"):
            placed += [(site, shift(modified.get(part))) for part in ("static", "variable")]
        else:
            declared = search.shifts.get((residue, round(number(total), 2)))
            placed.append((site, declared or _less(total, RESIDUES.get(residue, 0))))
    return tuple(placed)


def _less(total: str, bare: float) -> str:
    """The shift in a total mass, with no more decimals than that had: they tell how exact it is."""
    return f"{number(total) - bare:+.{min(len(total.partition('.')[2]), 5)}f}"
