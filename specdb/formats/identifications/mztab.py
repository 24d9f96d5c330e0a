"""The PSM section of mzTab 1.0. A match has a row for each of its proteins, anywhere in it, so the section is held."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from specdb.chem.masses import mass_of
from specdb.errors import input_error
from specdb.formats import source
from specdb.formats.identifications import decoys
from specdb.formats.identifications.match import Match, Written, attempt, optional, optional_whole, run_in, shift
from specdb.formats.identifications.rows import accessions, is_true
from specdb.formats.identifications.scores import Scores

NAME = "mzTab"
RIVALS = True

_START = re.compile(r'^[ \t]*"?MTD"?([\t,;])\s*"?mzTab-', re.IGNORECASE | re.MULTILINE)
_PARAMETER = r"\[[^\[\]]*\]"
_OPTIONAL_PREFIX = re.compile(r"^opt_(global_|\w+\[\d+\]_)?(cv_\w+:\d+_)?")
_TIME_UNIT = re.compile(r"retention_time\s*=\s*(\[.*\])", re.IGNORECASE)
_UNITS_A_MINUTE = {"second": 60.0, "minute": 1.0, "hour": 1 / 60, "millisecond": 60_000.0}
_SCORE_COLUMN = re.compile("search_engine_score", re.IGNORECASE)
_NEEDED = ("sequence", "spectra_ref")


def recognises(path: Path, head: str) -> bool:
    return bool(_START.search(head))


def read(path: Path, score: str | None) -> Iterator[Match]:
    start = _START.search(source.head(path))
    separator = start[1] if start else "\t"
    scores = Scores(path, score)
    metadata: dict[str, str] = {}
    names: list[str] = []
    decoy_patterns: tuple[str, ...] = ()
    units_a_minute = _UNITS_A_MINUTE["second"]
    matches: dict[object, Match] = {}
    for line, text in source.lines(path):
        prefix, *cells = _cells(text, separator)
        if prefix.upper() == "MTD" and len(cells) > 1:
            metadata[cells[0].lower()] = cells[1]
            decoy_patterns += _decoy_patterns(cells[0].lower(), cells[1])
            if cells[0].lower() == "colunit-psm" and (unit := _TIME_UNIT.match(cells[1])):
                if (stated := _UNITS_A_MINUTE.get(_name(unit[1]).lower().removesuffix("s"))) is None:
                    cause = f"the retention time has the unknown unit {unit[1][:60]}"
                    raise input_error(path, cause, at=f"line {line}", fix="Give it in seconds or minutes.")
                units_a_minute = stated
        elif prefix.upper() == "PSH":
            names = [_column(name, metadata) for name in cells]
            scores.candidates = [name for name, cell in zip(names, cells, strict=True) if _SCORE_COLUMN.match(cell)]
            if lacking := [name for name in _NEEDED if name not in names]:
                raise input_error(path, f"the PSM section has no column {lacking[0]}", at=f"line {line}")
        elif prefix.upper() == "PSM":
            if not names:
                raise input_error(path, "a PSM row comes before its PSH header", at=f"line {line}")
            row = {name: "" if cell.lower() == "null" else cell for name, cell in zip(names, cells, strict=False)}
            match = attempt(f"line {line}", _match, row, metadata, units_a_minute, scores)
            match.decoy_patterns = decoy_patterns
            identity = (
                line
                if match.fault
                else (match.run, match.native_id, *map(row.get, (*_NEEDED, "charge", "modifications")))
            )
            if (known := matches.setdefault(identity, match)) is not match:
                known.proteins = [*known.proteins, *match.proteins]
                known.is_decoy &= match.is_decoy
    if not names:
        raise input_error(path, "this mzTab file has no PSM section, so it ties no peptide to a spectrum")
    yield from matches.values()


def _cells(text: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = text.split(separator)
    return [cell.strip() for cell in cells] or [""]


def _decoy_patterns(key: str, value: str) -> tuple[str, ...]:
    """What a line of metadata declares: a parameter, or a setting of the software in free text."""
    if not value.startswith("["):
        return decoys.in_text(value) if "setting" in key else ()
    _, accession, name, tag, *_ = *_cells(value[1:].removesuffix("]"), ","), "", "", ""
    return decoys.in_regexp(tag) if accession == decoys.REGEXP_TERM else decoys.in_parameter(name, tag)


def _column(name: str, metadata: dict[str, str]) -> str:
    """Scores go by the names that the metadata gives them, and optional columns without their prefix."""
    return _name(metadata.get(f"psm_{name.lower()}", "")) or _OPTIONAL_PREFIX.sub("", name.lower())


def _name(parameter: str) -> str:
    """Of `[label, accession, name, value]`. A name with a comma is in quotes."""
    return "".join(_cells(parameter, ",")[2:3])


def _match(row: dict[str, str], metadata: dict[str, str], units_a_minute: float, scores: Scores) -> Match:
    run, _, reference = row.get("spectra_ref", "").partition("|")[0].partition(":")
    location = metadata.get(f"{run.lower()}-location", "null")
    match = Match(
        peptide=row.get("sequence", ""),
        charge=optional_whole(row.get("charge")),
        observed_mz=optional(row.get("exp_mass_to_charge")),
        run=run if location.lower() == "null" else run_in(unquote(location)),
        proteins=accessions(row.get("accession"), ","),
        is_decoy=is_true(row.get("decoy_peptide")) or "decoy" in map(row.get, ("target_decoy", "target_or_decoy")),
    )
    placed, sure = _modifications(row.get("modifications", ""))
    match.peptide, match.modifications = _substituted(match.peptide, placed)
    if not sure:
        match.flaw = "with a modification of undecided site"
    if (scans := row.get("peak_list_scans", "")).isdecimal() and len(scans) < 16:
        match.scan = int(scans)
    match.locate(reference)
    match.locate(row.get("spectrum_title"))
    if (time := optional(row.get("retention_time", "").partition("|")[0])) is not None:
        match.retention_time, match.is_in_seconds = time / units_a_minute, units_a_minute == _UNITS_A_MINUTE["second"]
    if match.charge and (calculated := optional(row.get("calc_mass_to_charge"))):
        # Mascot writes the neutral mass here.
        observed = match.observed_mz or calculated
        is_neutral = abs(calculated - mass_of(observed, match.charge)) < abs(calculated - observed)
        match.mass = calculated if is_neutral else mass_of(calculated, match.charge)
    if _name(metadata.get("software[1]", "")) == "specdb":
        match.rank_in_mixture(optional_whole(row.get("rank")))
    scores.fill(match, row)
    return match


def _modifications(text: str) -> tuple[Written, bool]:
    """Read `3-UNIMOD:35,8[a parameter]-CHEMMOD:+79.97`, and say if the sites are sure."""
    placed, sure = [], True
    for entry in re.split(r"[,;]\s*", re.sub(_PARAMETER, "", text)):
        sites, name = re.fullmatch(r"(?:([\d|]{1,200}|null)-)?(.*)", entry.strip(), re.DOTALL).groups()  # type: ignore[union-attr]
        if name in ("", "0"):  # what is left of a neutral loss, or no modification
            continue
        if not sites or not sites.isdecimal():
            sure = False
        else:
            placed.append((int(sites), _spelling(name)))
    return tuple(placed), sure


def _substituted(sequence: str, placed: Written) -> tuple[str, Written]:
    """The sequence is that of the database, and `3-SUBST:R` stands among the modifications."""
    kept = []
    for site, name in placed:
        if re.fullmatch("SUBST:[A-Z]", name) and 0 < site <= len(sequence):
            sequence = sequence[: site - 1] + name[-1] + sequence[site:]
        else:
            kept.append((site, name))
    return sequence, tuple(kept)


def _spelling(name: str) -> str:
    if re.match(r"CHEMMOD:[+-]?\d", name):
        return shift(name.removeprefix("CHEMMOD:"))
    return name
