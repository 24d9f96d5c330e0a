"""Percolator's input (.pin) and its tables of PSMs, also as mokapot and Crux write them."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match, dta_name, optional, run_in
from specdb.formats.identifications.scores import confidence_names
from specdb.formats.tables import key

NAME = "Percolator"
RIVALS = True

_TEXTS = {
    "peptide": ["peptide", "modified sequence", "sequence"], "id": ["SpecId", "PSMId"],
    "file": ["filename", "spectrafile", "file"],
    "accessions": ["proteins", "proteinIds", "protein id"], "label": ["label", "target/decoy"],
    "spectrum": ["ScanNr", "scan"],
}  # fmt: skip
# ExpMass and CalcMass are left alone: some engines write M+H there, and others the neutral mass.
_NUMBERS = {
    "charge": ["charge", "precursor_charge"], "other_charge": ["z=other"], "mass": ["peptide mass"],
    "scan": _TEXTS["spectrum"], "observed_mz": ["spectrum precursor m/z"],
}  # fmt: skip
_NO_SCORES = ("ExpMass", "CalcMass", "retentiontime", "ret_time", "rt")
_ID = re.compile(r"(.+?)(?:_SII_\d+_\d+)?_(\d{1,15})_(\d{1,3})_(-?\d+)")  # run, scan, charge and rank
_MASCOT_ID = re.compile(r"query:\d+;rank:\d+;spectrum:(.*);rt:[^;]*;mz:([^;]*);charge:(\d{1,3})\+?")
_CHARGE_IN_PEPTIDE = re.compile(r"(?<=[A-Z\]])\d{1,3}(?=\.[A-Z*-]$)")  # MSFragger writes K.PEPTIDEK2.A
_PLACE_IN_PROTEIN = re.compile(r"\(\d+\)$")  # Crux adds it to an accession
_NO_MATCH = "DefaultDirection"  # the optional row of starting weights
_CHARGE_COLUMN = re.compile(r"(?:charge|z)(\d{1,2})")


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, _has_header)


def read(path: Path, score: str | None) -> Iterator[Match]:
    table = rows.open_table(path, _has_header, spill=_TEXTS["accessions"])
    flags = {name: int(found[1]) for name in table.names if (found := _CHARGE_COLUMN.fullmatch(key(name)))}
    numbers = {**_NUMBERS, **{name: [name] for name in flags}}
    q_value, error = confidence_names(tuple(table.names))
    if q_value:
        numbers |= {"q_value": [q_value], "error_probability": [error or ""]}
    finish = partial(_finish, flags, run_in(path.name))
    taken = {key(name) for names in (*_TEXTS.values(), *numbers.values(), _NO_SCORES) for name in names}
    features = [name for name in table.names if key(name) not in taken]
    matches = rows.read_rows(table, _TEXTS, numbers, finish, score, other_scores=features)
    return (match for match in matches if match.native_id != _NO_MATCH)


def _has_header(keys: set[str]) -> bool:
    has_id = bool(keys & {"specid", "psmid"} and keys & {"label", "proteins", "proteinids"}) and "peptide" in keys
    return has_id or {"scan", "charge", "sequence", "proteinid"} <= keys


def _finish(flags: dict[str, int], own_run: str | None, match: Match, row: rows.Row) -> None:
    name = row["id"] or ""
    if key(name) == key(_NO_MATCH):
        match.native_id = _NO_MATCH
        return
    run, scan, charge = None, None, None
    if found := _MASCOT_ID.fullmatch(name):
        match.locate(unquote(found[1]))
        match.observed_mz, charge = optional(found[2]), int(found[3])
    elif found := _ID.fullmatch(name):
        run, scan, charge = found[1], int(found[2]), int(found[3])
        match.rank = int(found[4][:9])
    elif dta := dta_name(name):
        run, scan, charge = dta
    elif "=" in name:  # the spectrum's native id
        match.locate(name)
    # Crux starts an id with target_ or decoy_, and the number of the file.
    crux = re.fullmatch(r"(target|decoy)_(\d+)", run or "")
    file = None if row["file"] == "NA" else row["file"]
    match.run = run_in(file) or (f"file {crux[2]}" if crux else run_in(run)) or own_run
    if match.scan is None:  # Sage leaves a native id in the column if it finds no scan in it
        match.locate(row["spectrum"])
    match.scan = scan if match.scan is None else match.scan
    if suffix := _CHARGE_IN_PEPTIDE.search(match.peptide or ""):
        match.peptide, charge = _CHARGE_IN_PEPTIDE.sub("", match.peptide), int(suffix[0])
    flagged = next((z for flag, z in flags.items() if row[flag]), None)
    match.charge = match.charge or flagged or charge or row["other_charge"]
    proteins = filter(None, re.split(r"[\t,;]", row["accessions"] or ""))
    match.proteins = [_PLACE_IN_PROTEIN.sub("", protein) for protein in proteins]
    label = (row["label"] or "").lower()
    match.is_decoy = label.startswith(("-1", "\N{MINUS SIGN}1", "false", "decoy")) or bool(crux and crux[1] == "decoy")
