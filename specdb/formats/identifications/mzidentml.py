"""mzIdentML 1.1 to 1.3. Its peptides and proteins come before the matches that refer to them, so they are held."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from specdb.chem import unimod
from specdb.chem.masses import mass_of
from specdb.errors import input_error
from specdb.formats import xml
from specdb.formats.identifications import decoys
from specdb.formats.identifications.match import (
    CROSS_LINK,
    Fixed,
    Match,
    Written,
    attempt,
    optional,
    optional_whole,
    run_in,
    shift,
)
from specdb.formats.identifications.scores import Scores, is_known
from specdb.formats.numbers import number_or_none
from specdb.formats.xml import children

NAME = "mzIdentML"
RIVALS = True

_SETTINGS = ("SearchDatabase", "AdditionalSearchParams")
_ELEMENTS = ("DBSequence", "Peptide", "PeptideEvidence", "SearchModification", "SpectraData", *_SETTINGS)
_RESULT = "SpectrumIdentificationResult"
_TITLE, _MINUTE = "MS:1000796", "UO:0000031"
_SCANS, _TIMES = ("MS:1001115", "MS:1000797", "MS:1003057"), ("MS:1000016", "MS:1000894", "MS:1001114")
_PEPTIDE_TERMINI = {"MS:1001189": "N", "MS:1001190": "C"}
_SAME_DA = 0.006  # for a mass with two decimals
_LINKED = ("MS:1002511", "MS:1003329")  # a peptide of a pair, and one that is linked to itself


class _Evidence(NamedTuple):
    accession: str
    is_decoy: bool
    peptide: str | None


@dataclass
class _Document:
    scores: Scores
    accessions: dict[str, str] = field(default_factory=dict)
    peptides: dict[str, tuple[str, Written, Written] | ValueError] = field(default_factory=dict)
    evidence: dict[str, _Evidence] = field(default_factory=dict)
    runs: dict[str, str | None] = field(default_factory=dict)
    fixed: tuple[Fixed, ...] = ()
    decoy_patterns: tuple[str, ...] = ()

    def note(self, tag: str, element: Any) -> None:
        name = element.get("id", "")
        if tag == "DBSequence":
            self.accessions[name] = element.get("accession", name)
        elif tag == "Peptide":
            try:
                self.peptides[name] = _peptide(element)
            except ValueError as error:
                self.peptides[name] = ValueError(f"the peptide at line {element.sourceline}: {error}")
        elif tag == "PeptideEvidence":
            protein = element.get("dBSequence_ref", "")
            accession, is_decoy = self.accessions.get(protein, protein), _is_true(element.get("isDecoy"))
            self.evidence[name] = _Evidence(accession, is_decoy, element.get("peptide_ref"))
        elif tag == "SpectraData":
            self.runs[name] = run_in(unquote(element.get("location") or element.get("name") or ""))
        elif tag in _SETTINGS:
            for term in element.iter("{*}cvParam", "{*}userParam"):
                if term.get("accession") == decoys.REGEXP_TERM:
                    self.decoy_patterns += decoys.in_regexp(term.get("value"))
                self.decoy_patterns += decoys.in_parameter(term.get("name"), term.get("value"))
        elif _is_true(element.get("fixedMod")):
            rules = [term.get("accession") for part in children(element, "SpecificityRules") for term in part]
            residues = "".join(filter(str.isalpha, element.get("residues", "")))
            if all(rule in _PEPTIDE_TERMINI for rule in rules):
                termini = [_PEPTIDE_TERMINI[rule] for rule in rules] or [""]
                self.fixed += tuple(Fixed(_modification(element, "massDelta")[0], residues, end) for end in termini)


def recognises(path: Path, head: str) -> bool:
    if (root := xml.root_name(head)) == "mzIdentML":
        raise input_error(path, "it is mzIdentML 1.0", fix="Export the results as mzIdentML 1.1 or later.")
    return root == "MzIdentML"


def read(path: Path, score: str | None) -> Iterator[Match]:
    document = _Document(Scores(path, score))
    for element in xml.elements(path, *_ELEMENTS, _RESULT):
        tag = xml.local_name(element)
        if tag != _RESULT:
            try:
                document.note(tag, element)
            except ValueError as error:
                raise input_error(path, str(error), at=f"line {element.sourceline}") from None
            continue
        # Some writers rank from 0, and some give each rank a result of its own.
        items = list(children(element, "SpectrumIdentificationItem"))
        first = [i for i in items if i.get("rank") == "0"] or [i for i in items if i.get("rank", "1") == "1"]
        best = {(i.get("chargeState"), i.get("experimentalMassToCharge")): i for i in reversed(first)}.values()
        for item in items if items and _is_own(items[0]) else best:
            match = attempt(f"line {item.sourceline}", _match, element, item, document)
            if match.score_name and not is_known(match.score_name):
                terms = (term for other in items if other.get("rank") == "2" for term in other)
                values = (term.get("value") for term in terms if term.get("name") == match.score_name)
                match.runner_up = number_or_none(next(values, None))
            yield match


def _match(result: Any, item: Any, document: _Document) -> Match:
    references = [reference.get("peptideEvidence_ref") for reference in children(item, "PeptideEvidenceRef")]
    if missing := [reference for reference in references if reference not in document.evidence]:
        raise ValueError(f"the match refers to evidence {missing[0]!r}, which the file lacks")
    evidence = [document.evidence[reference] for reference in references]
    name = item.get("peptide_ref") or (evidence[0].peptide if evidence else None)  # optional in version 1.1
    peptide = document.peptides.get(name or "")
    if not isinstance(peptide, tuple):
        raise ValueError(peptide or f"the match refers to peptide {name!r}, which the file lacks")
    match = Match(
        *peptide[:2],
        restated=peptide[2],
        fixed=document.fixed,
        decoy_patterns=document.decoy_patterns,
        charge=optional_whole(item.get("chargeState")),
        observed_mz=optional(item.get("experimentalMassToCharge")),
        run=document.runs.get(result.get("spectraData_ref")),
    )
    if match.charge and (calculated := optional(item.get("calculatedMassToCharge"))):
        match.mass = mass_of(calculated, match.charge)

    if _is_own(item):
        match.rank_in_mixture(optional_whole(item.get("rank")))
    match.locate(result.get("spectrumID", "").removeprefix("mzMLid="))
    for term in children(result, "cvParam"):
        accession, value = term.get("accession"), term.get("value", "")
        if accession == _TITLE:
            match.locate(value)
        elif accession in _SCANS and value.isdecimal() and len(value) < 16:
            match.scan = int(value)
        elif accession in _TIMES and (time := optional(value)) is not None:
            in_minutes = term.get("unitAccession") == _MINUTE or term.get("unitName", "").startswith("min")
            match.retention_time, match.is_in_seconds = time if in_minutes else time / 60, not in_minutes

    match.proteins = [each.accession for each in evidence if not each.is_decoy]
    match.is_decoy = bool(evidence) and not match.proteins

    values: dict[str, str] = {}
    for term in children(item, "cvParam", "userParam"):
        if term.get("accession") in _LINKED:
            raise ValueError(CROSS_LINK)
        if term.get("value"):
            values.setdefault(term.get("name", ""), term.get("value"))
    document.scores.fill(match, values)
    return match


def _is_own(item: Any) -> bool:
    """specdb's lower ranks are further peptides."""
    return any(term.get("name") == "specdb:origin" for term in children(item, "userParam"))


def _peptide(element: Any) -> tuple[str, Written, Written]:
    """Its residues and modifications; and these once more, if their accessions and masses disagree."""
    residues = list("".join((part.text or "").strip() for part in children(element, "PeptideSequence")))
    for change in children(element, "SubstitutionModification"):
        if 0 < (site := optional_whole(change.get("location")) or 0) <= len(residues):
            residues[site - 1] = change.get("replacementResidue", "")
    placed, restated = [], []
    for modification in children(element, "Modification"):
        if (place := optional_whole(modification.get("location"))) is None:
            raise ValueError("a modification has no location")
        texts = _modification(modification, "monoisotopicMassDelta")
        placed.append((place, texts[0]))
        restated.append((place, texts[-1]))
    return "".join(residues), tuple(placed), tuple(restated) if restated != placed else ()


def _modification(element: Any, mass_attribute: str) -> tuple[str, ...]:
    """Its Unimod accession, or else its mass, or else its term. If the first two differ, both: the likelier first."""
    terms, mass = list(children(element, "cvParam")), optional(element.get(mass_attribute))
    for term in terms:
        accession = term.get("accession", "")
        known = unimod.by_name(accession) if accession.upper().startswith("UNIMOD:") else None
        if known:
            off = 0.0 if mass is None else abs(known.mass - mass)
            if off < _SAME_DA:
                return (accession,)
            both = accession, shift(element.get(mass_attribute))
            return both if off < 0.5 else both[::-1]
    if mass is not None:
        return (shift(element.get(mass_attribute)),)
    return (next((term.get("value") or term.get("name") or term.get("accession", "") for term in terms), ""),)


def _is_true(text: str | None) -> bool:
    return (text or "").strip().lower() in ("true", "1")
