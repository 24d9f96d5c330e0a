"""Percolator's input (.pin) and its tables of PSMs, also as mokapot and Crux write them."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from specdb.formats.identifications import rows
from specdb.formats.identifications.match import Match, dta_name, run_in
from specdb.formats.identifications.scores import confidence_names
from specdb.formats.tables import key

NAME = "Percolator"
RIVALS = True

_TEXTS = {
    "peptide": ["peptide", "sequence"], "id": ["SpecId", "PSMId"], "file": ["filename", "file"],
    "accessions": ["proteins", "proteinIds", "protein id"], "label": ["label", "target/decoy"],
}  # fmt: skip
# ExpMass and CalcMass are left alone: some engines write M+H there, and others the neutral mass.
_NUMBERS = {
    "scan": ["ScanNr", "scan"], "charge": ["charge", "precursor_charge"], "observed_mz": ["spectrum precursor m/z"],
}  # fmt: skip
_ID = re.compile(r"(.+?)(?:_SII_\d+_\d+)?_(\d{1,15})_(\d{1,3})_\d+")  # run, scan, charge and rank
_CHARGE_COLUMN = re.compile(r"(?:charge|z)(\d{1,2})")


def recognises(path: Path, head: str) -> bool:
    return rows.has_columns(path, head, _has_header)


def read(path: Path, score: str | None) -> Iterator[Match]:
    table = rows.open_table(path, _has_header, spill=True)
    flags = {name: int(found[1]) for name in table.names if (found := _CHARGE_COLUMN.fullmatch(key(name)))}
    numbers = {**_NUMBERS, **{name: [name] for name in flags}}
    q_value, error = confidence_names(tuple(table.names))
    if q_value:
        numbers |= {"q_value": [q_value], "error_probability": [error or ""]}
    finish = partial(_finish, flags, run_in(path.name))
    matches = rows.read_rows(table, _TEXTS, numbers, finish, score)
    return (match for match in matches if match.native_id != "DefaultDirection")


def _has_header(keys: set[str]) -> bool:
    has_id = not keys.isdisjoint({"specid", "psmid"}) and "peptide" in keys
    return has_id or {"scan", "charge", "sequence", "proteinid"} <= keys


def _finish(flags: dict[str, int], own_run: str | None, match: Match, row: rows.Row) -> None:
    name = row["id"] or ""
    if key(name) == "defaultdirection":  # the optional row of starting weights
        match.native_id = "DefaultDirection"
        return
    found = _ID.fullmatch(name)
    run, scan, charge = (found[1], int(found[2]), int(found[3])) if found else dta_name(name) or (None, None, None)
    # Crux starts an id with target_ or decoy_, and the number of the file.
    crux = re.fullmatch(r"(target|decoy)_(\d+)", run or "")
    match.run = run_in(row["file"]) or (f"file {crux[2]}" if crux else run_in(run)) or own_run
    match.scan = scan if match.scan is None else match.scan
    match.charge = match.charge or next((z for flag, z in flags.items() if row[flag]), None) or charge
    match.proteins = [protein for protein in re.split(r"[\t,;]", row["accessions"] or "") if protein]
    label = (row["label"] or "").lower()
    match.is_decoy = label.startswith(("-1", "false", "decoy")) or bool(crux and crux[1] == "decoy")
