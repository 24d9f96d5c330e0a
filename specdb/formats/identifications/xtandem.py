"""X!Tandem's output. With "output, spectra" it carries each spectrum as it was scored: its highest peaks, rescaled."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from specdb.chem.masses import PROTON, mz_of
from specdb.formats import xml
from specdb.formats.identifications.match import CarriedPeaks, Match, attempt, optional, optional_whole, run_in, shift
from specdb.formats.identifications.scores import Scores
from specdb.formats.numbers import whole_number
from specdb.formats.xml import children

NAME = "X!Tandem XML"
RIVALS = True

_OUTPUT = re.compile(r"""<bioml[^>]*models from|<group\s[^>]*type=["']model""")  # its parameter files are bioml, too
_SOURCE = re.compile(r"models from '(.*)'")
_APPENDED_TIME = re.compile(r"\s*RTINSECONDS=(\S*)$")
_FURTHER_CHARGE = 100_000_000  # is added to the id of a spectrum that is searched at a second charge
_REVERSED = ":reversed"  # ends the description of a protein that "scoring, include reverse" made


def recognises(path: Path, head: str) -> bool:
    return xml.root_name(head) == "bioml" and bool(_OUTPUT.search(head))


def read(path: Path, score: str | None) -> Iterator[Match]:
    scores = Scores(path, score)
    for group in xml.elements(path, "group"):
        if group.get("type") == "model" and (domains := list(group.iter("{*}domain"))):
            yield attempt(f"line {group.sourceline}", _match, group, domains, scores)


def _match(group: Any, domains: list[Any], scores: Scores) -> Match:
    best = domains[0]  # any other is of another protein, or ties with it
    searched = _SOURCE.search(group.getparent().get("label", ""))
    match = Match(charge=optional_whole(group.get("z")), run=run_in(searched[1]) if searched else None)
    _place(match, best)
    if protonated := optional(best.get("mh")):
        match.mass = protonated - PROTON
    if match.charge and (protonated := optional(group.get("mh"))):
        match.observed_mz = mz_of(protonated - PROTON, match.charge)

    described = [_description(domain) for domain in domains if domain.get("seq") == best.get("seq")]
    match.proteins = [text.split()[0] for text in described if text and not text.endswith(_REVERSED)]
    match.is_decoy = all(text.endswith(_REVERSED) for text in described)

    seconds = group.get("rt", "").removeprefix("PT").removesuffix("S")
    for support in children(group, "group"):
        if support.get("label") == "fragment ion mass spectrum":
            title = " ".join((support.findtext("{*}note") or "").split())
            if appended := _APPENDED_TIME.search(title):
                title, seconds = title[: appended.start()], seconds or appended[1]
            match.locate(title)
            mz, intensity = (";".join((support.findtext(f".//{{*}}{c}data/{{*}}values") or "").split()) for c in "XY")
            match.peaks = CarriedPeaks(mz, intensity, "") if mz or intensity else None
    if match.scan is None:  # the id is the scan, or the place in a peak list
        match.scan = whole_number(group.get("id", "")) % _FURTHER_CHARGE
    match.set_seconds(optional(seconds))
    scores.fill(match, {name: value for name, value in best.items() if name == "expect" or name.endswith("score")})
    return match


def _place(match: Match, domain: Any) -> None:
    """Sites count from the protein's start. Fixed modifications are listed, and terminal ones are on their residue."""
    residues, placed = list(domain.get("seq", "").strip()), []
    for change in children(domain, "aa"):
        site = whole_number(change.get("at", "")) - whole_number(domain.get("start", "")) + 1
        if not 0 < site <= len(residues):
            raise ValueError(f"a modification at {change.get('at')} lies outside {''.join(residues)[:80]}")
        if mutation := change.get("pm"):
            residues[site - 1] = mutation
        else:
            placed.append((site, shift(change.get("modified", ""))))
    match.peptide, match.modifications = "".join(residues), tuple(placed)


def _description(domain: Any) -> str:
    """Of the domain's protein. The label holds it too, but cut short."""
    protein = next(domain.iterancestors("{*}protein"), domain)
    return str(protein.findtext("{*}note") or protein.get("label", "")).strip()
