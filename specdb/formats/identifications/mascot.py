"""Mascot's .dat: a MIME message whose sections hold the search, the hits, and then each query's spectrum."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from specdb.chem import unimod
from specdb.chem.masses import PROTON
from specdb.errors import input_error
from specdb.formats import source
from specdb.formats.identifications.match import CarriedPeaks, Fixed, Match, attempt, dta_name, optional, run_in, shift
from specdb.formats.identifications.scores import Scores
from specdb.formats.numbers import number, whole_number

NAME = "Mascot .dat"
RIVALS = False  # a query's target and decoy hits compete here

_SECTION = re.compile(r'^[ \t]*Content-Type:\s*application/x-Mascot;\s*name="?(\w+)', re.IGNORECASE | re.MULTILINE)
_FIRST_HIT = re.compile(r"q(\d{1,15})_p1(?:_(\w+))?")
_HITS = {"peptides": "summary", "decoy_peptides": "decoy_summary"}  # with the section that counts their candidates
_PLACES = re.compile(r"(.*?)\s*\((?:Protein )?(?:([NC])-term)? ?([A-Z]*)\)")
_PEAK = re.compile(r"(?:^[a-z]-|,|^)([^:,]*):?([^:,]*)[^,]*")  # a list may start with its series, and add charges
_ELUTION = re.compile(r"Elution(?: from)?: ?(\d{1,4}\.\d+)(?: to [\d.]+)? min")  # in the titles of SCIEX's peak lists
_CODES = "0123456789ABCDEFGHIJKLMNOPQRSTUVW"  # of the variable modifications; X is an error-tolerant one

Section = dict[str, str]


@dataclass
class _Hit:
    line: int
    parts: Section = field(default_factory=dict)  # by what follows q1_p1_, and the hit itself under ""


@dataclass
class _Search:
    scores: Scores
    sections: dict[str, Section] = field(default_factory=dict)
    hits: dict[str, dict[str, _Hit]] = field(default_factory=dict)  # by query and section

    def value(self, section: str, name: str) -> str:
        return self.sections.get(section, {}).get(name, "")


def recognises(path: Path, head: str) -> bool:
    return bool(_SECTION.search(head))


def read(path: Path, score: str | None) -> Iterator[Match]:
    search = _Search(Scores(path, score))
    name = ""
    values: Section = {}
    for line, text in source.lines(path):
        key, is_pair, value = (part.strip() for part in text.partition("="))
        if key[:13].lower() == "content-type:" and (section := _SECTION.match(text)):
            yield from _of_query(name, values, search)
            name, values = section[1].lower(), {}
            if name in ("parameters", "masses", *_HITS.values()):
                search.sections[name] = values
        elif is_pair and name not in _HITS:
            values[key.lower()] = value
        elif is_pair and value != "-1" and (first := _FIRST_HIT.fullmatch(key.lower())):
            search.hits.setdefault(first[1], {}).setdefault(name, _Hit(line)).parts[first[2] or ""] = value
    # A whole file ends in its index, or at least in the closing boundary.
    if name != "index" and not text.rstrip().endswith("--"):
        raise source.truncated(path, "it ends before Mascot's index")
    yield from _of_query(name, values, search)
    if search.hits:
        query, hits = next(iter(search.hits.items()))
        at = f"line {next(iter(hits.values())).line}"
        raise input_error(path, f"the spectrum of query {query} is missing", at=at, fix="Download the file again.")


def _of_query(section: str, spectrum: Section, search: _Search) -> Iterator[Match]:
    """The better of the query's first target and first decoy. A tie goes to the decoy."""
    query = section.removeprefix("query")
    if hits := search.hits.pop(query, None):
        kind = max(sorted(hits), key=lambda kind: _ions_score(hits[kind]))
        yield attempt(f"line {hits[kind].line}", _match, query, kind, hits[kind].parts, spectrum, search)


def _ions_score(hit: _Hit) -> float:
    try:
        return number(hit.parts[""].split(",")[7])
    except (LookupError, ValueError):
        return float("inf")  # so that the fault is reported


def _match(query: str, kind: str, hit: Section, spectrum: Section, search: _Search) -> Match:
    peptide, _, proteins = hit.get("", "").partition(";")
    if len(cells := [cell.strip() for cell in peptide.split(",")]) < 8:
        raise ValueError(f"the hit of query {query} has too few fields")
    match = Match(
        peptide=_substituted(cells[4], hit.get("subst", "")),
        fixed=_fixed(search.sections.get("masses", {})),
        mass=number(cells[1]),
        observed_mz=number(search.value("summary", f"qexp{query}").partition(",")[0]),
        proteins=re.findall(r'"([^"]*)":', proteins),
        is_decoy=kind != "peptides",
    )
    if not match.observed_mz or match.observed_mz <= 2 * PROTON:
        raise ValueError(f"query {query} has no precursor m/z")
    # A query may be searched at several charges. The hit's mass and its error tell which one matched.
    match.charge = round((number(cells[1]) + number(cells[2])) / (match.observed_mz - PROTON))
    if "-" in spectrum.get("charge", ""):
        match.charge = -match.charge
    match.modifications = tuple(
        (site, _variable(code, hit, search))
        for codes in (cells[6], hit.get("summed_mods", ""))
        for site, code in enumerate(codes.upper())
        if code != "0"
    )
    _describe(match, spectrum, search)

    values = {"ionscore": cells[7]}
    if candidates := optional(search.value(_HITS[kind], f"qmatch{query}")):
        # The identity threshold at p = 0.05 is 10 log10(candidates), and an e-value falls tenfold in 10 points.
        values["expect"] = str(0.05 * candidates * 10 ** (-max(number(cells[7]), 0) / 10))
    search.scores.declared = ["expect"]
    search.scores.fill(match, values)
    return match


def _describe(match: Match, spectrum: Section, search: _Search) -> None:
    title = unquote(spectrum.get("title", ""))
    if scan := re.match(r"\d{1,15}\b", spectrum.get("scans", "")):
        match.scan = int(scan[0])
    match.locate(title)
    if spectrum.get("index"):
        match.index = whole_number(spectrum["index"])
    named = dta_name(title.partition(" File:")[0])  # one peak list may hold several runs
    match.run = named[0] if named else run_in(search.value("parameters", "file"))
    match.set_seconds(optional(re.split(r"(?<=\d)[-,]", spectrum.get("rtinseconds", ""))[0]))
    if match.retention_time is None and (elution := _ELUTION.search(title)):
        match.retention_time = float(elution[1])
    lists = [] if match.is_decoy else [spectrum.get(f"ions{series}", "") for series in (1, 2, 3)]
    peaks = [peak for text in lists for peak in _PEAK.findall(text) if peak[0]]
    match.peaks = CarriedPeaks(";".join(mz for mz, _ in peaks), ";".join(height for _, height in peaks), "")


def _variable(code: str, hit: Section, search: _Search) -> str:
    if code == "X" and hit.get("et_mods"):
        mass, _, name = [*hit["et_mods"].split(",", 2), "", ""][:3]
        return _spelling(mass, name)
    if not (declared := search.value("masses", f"delta{_CODES.find(code)}")):
        raise ValueError(f"the hit has variable modification {code}, which the file does not declare")
    return _spelling(*declared.partition(",")[::2])


def _fixed(masses: Section) -> tuple[Fixed, ...]:
    """As in FixedMod1=57.021464,Carbamidomethyl (C) and FixedModResidues1=C."""
    fixed: list[Fixed] = []
    while declared := masses.get(f"fixedmod{len(fixed) + 1}"):
        mass, _, name = declared.partition(",")
        places, residues = _PLACES.fullmatch(name), masses.get(f"fixedmodresidues{len(fixed) + 1}", "")
        if places and places[2]:
            fixed.append(Fixed(_spelling(mass, name), places[3], places[2]))
        else:
            terminus = residues[0] if residues.endswith("_term") else ""
            fixed.append(Fixed(_spelling(mass, name), "" if terminus else residues, terminus))
    return tuple(fixed)


def _spelling(mass: str, name: str) -> str:
    """Mascot's names are Unimod's, but for a lab's own. The name goes first, since the mass may be an average one."""
    places = _PLACES.fullmatch(name)
    known = unimod.by_name(places[1] if places else name)
    return known.name if known and abs(known.mass - number(mass)) < 0.5 else shift(mass)


def _substituted(sequence: str, changes: str) -> str:
    """`3,X,P` says that the database's X at 3 was matched as P."""
    for place, residue in re.findall(r"(\d{1,4}),[A-Z],([A-Z])", changes):
        if 0 < int(place) <= len(sequence):
            sequence = sequence[: int(place) - 1] + residue + sequence[int(place) :]
    return sequence
