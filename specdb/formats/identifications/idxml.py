"""OpenMS's idXML. A file may hold several searches, and a search several runs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from specdb.formats import xml
from specdb.formats.identifications import decoys
from specdb.formats.identifications.match import CROSS_LINK, Match, attempt, optional, optional_whole, run_in
from specdb.formats.identifications.scores import Scores, pointed
from specdb.formats.numbers import number_or_none
from specdb.formats.xml import children

NAME = "idXML"
RIVALS = True

# OpenMS keeps the scores that are not a hit's main one under their PSI-MS accessions.
_TERMS = {
    "MS:1001491": "percolator:Q value", "MS:1001492": "percolator:score", "MS:1001493": "percolator:PEP",
    "MS:1002049": "MS-GF:RawScore", "MS:1002052": "MS-GF:SpecEValue", "MS:1002053": "MS-GF:EValue",
    "MS:1002054": "MS-GF:QValue", "MS:1002252": "Comet:xcorr", "MS:1002257": "Comet:expectation value",
}  # fmt: skip
_MOBILITIES = ("IM", "inverse reduced ion mobility")


@dataclass
class _Document:
    path: Path
    wanted: str | None
    search: Any = None  # the IdentificationRun that is being read
    searches: int = 0
    runs: list[str | None] = field(default_factory=list)  # of that search
    accessions: dict[str, str] = field(default_factory=dict)
    decoy_patterns: tuple[str, ...] = ()
    scores: dict[str, Scores] = field(default_factory=dict)  # by the name of the main score

    def enter(self, search: Any) -> None:
        if search is not self.search:
            self.search, self.searches, self.runs = search, self.searches + 1, []


def recognises(path: Path, head: str) -> bool:
    return xml.root_name(head) == "IdXML"


def read(path: Path, score: str | None) -> Iterator[Match]:
    document = _Document(path, score)
    for element in xml.elements(path, "PeptideIdentification", "ProteinHit", "UserParam"):
        tag, parent = xml.local_name(element), element.getparent()
        if tag == "ProteinHit":
            document.accessions[element.get("id", "")] = element.get("accession", "")
        elif tag == "PeptideIdentification":
            document.enter(parent)
            if hits := list(children(element, "PeptideHit")):
                yield attempt(f"line {element.sourceline}", _match, element, hits, document)
        elif xml.local_name(parent) == "SearchParameters":
            document.decoy_patterns += decoys.in_parameter(element.get("name"), element.get("value"))
        elif element.get("name") == "spectra_data" and xml.local_name(parent) == "ProteinIdentification":
            document.enter(parent.getparent())
            document.runs = [run_in(unquote(run.strip())) for run in element.get("value", "").strip("[]").split(",")]


def _match(spectrum: Any, hits: list[Any], document: _Document) -> Match:
    is_lower_better = spectrum.get("higher_score_better", "").lower() in ("false", "0")
    sign = -1 if is_lower_better else 1
    hit = max(hits, key=lambda hit: -1e308 if (score := number_or_none(hit.get("score"))) is None else sign * score)
    about, values = _parameters(spectrum), _parameters(hit)
    if values.get("xl_type") in ("cross-link", "loop-link"):
        raise ValueError(CROSS_LINK)
    references = hit.get("protein_refs", "").split()
    match = Match(
        peptide=hit.get("sequence", ""),
        charge=optional_whole(hit.get("charge")),
        observed_mz=optional(spectrum.get("MZ")) or None,
        run=_run(about, document),
        proteins=[document.accessions[name] for name in references if document.accessions.get(name)],
        is_decoy=values.get("target_decoy") == "decoy",
        decoy_patterns=document.decoy_patterns,
        ion_mobility=optional(next((about[name] for name in _MOBILITIES if name in about), None)),
    )
    match.locate(spectrum.get("spectrum_reference") or about.get("spectrum_reference") or about.get("scan_number"))
    match.set_seconds(optional(spectrum.get("RT")))

    main = pointed(spectrum.get("score_type") or "score", is_lower_better)
    scores = document.scores.setdefault(main, Scores(document.path, document.wanted))
    numbers = {_TERMS.get(name, name): text for name, text in values.items() if number_or_none(text) is not None}
    numbers = {main: hit.get("score", "")} | {name: text for name, text in numbers.items() if name != main}
    scores.settle(numbers, usual=main)
    scores.fill(match, numbers)
    return match


def _parameters(element: Any) -> dict[str, str]:
    return {each.get("name", ""): each.get("value", "") for each in children(element, "UserParam")}


def _run(about: dict[str, str], document: _Document) -> str | None:
    place = optional_whole(about.get("id_merge_index")) or 0
    if 0 <= place < len(document.runs) and document.runs[place] not in (None, "UNKNOWN"):
        return document.runs[place]
    name = run_in(about.get("file_origin") or document.path.name)
    return name if document.searches == 1 or "file_origin" in about else f"{name}, search {document.searches}"
