"""What shows a transition list to be a predictor's. Such a list has no column that says so."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

from specdb.formats import tables
from specdb.formats.libraries import fields
from specdb.formats.libraries.entries import Entry, Reading

# Columns in the order that only these tools write.
_LAYOUTS = {
    "RelativeIntensity FragmentMz ModifiedPeptide LabeledPeptide StrippedPeptide PrecursorCharge PrecursorMz iRT "
    "FragmentNumber FragmentType FragmentCharge FragmentLossType": "Prosit",
    "ModifiedPeptide LabeledPeptide StrippedPeptide PrecursorCharge PrecursorMz iRT CollisionEnergy ProteinIds "
    "RelativeFragmentIntensity FragmentMz FragmentNumber FragmentType FragmentCharge FragmentLossType": "Prosit",
    "ModifiedPeptide StrippedPeptide PrecursorCharge PrecursorMz IonMobility iRT ProteinId RelativeFragmentIntensity "
    "FragmentMz FragmentType FragmentNumber FragmentCharge FragmentLossType": "MS2PIP",
}
# DIA-NN and AlphaPeptDeep write measured libraries with the same columns as predicted ones.
_NAMES = {r"^myPrositLib": "Prosit", r"\.predicted\.": "DIA-NN", r"(^|[._-])predict\.speclib\.": "AlphaPeptDeep"}
_RUN = re.compile(r"\.(raw|d|wiff2?|mzx?ml|mgf|dia)$", re.IGNORECASE)


def evidence(file_name: str, columns: Sequence[str]) -> str | None:
    """Why a list seems predicted, to read after "as"."""
    keys = [key for key in map(tables.key, columns) if key]
    if "proteotypicity" in keys and "labeledpeptide" in keys:
        return "the file has the columns that Prosit writes"
    if tool := next((tool for names, tool in _LAYOUTS.items() if names.lower().split() == keys), None):
        return f"the file has the columns that {tool} writes"
    if tool := _tool_that_names(file_name):
        return f"the file has the name that {tool} gives its predictions"
    return None


def settle_origin(entry: Entry, reading: Reading, reason: str | None) -> None:
    """`reason` is the list's `evidence`. A spectrum's own origin, run or q-value counts for more."""
    if not (reason or "FileName" in entry.attributes):
        return
    said = {tables.key(name): value for name, value in entry.attributes.items()}
    source = PureWindowsPath(said.get("filename", "")).name
    if "origin" in said or "referencerun" in said or _RUN.search(source) or fields.number(said.get("qvalue")):
        return
    if not reason and _tool_that_names(source):
        reason = "the column FileName names a predicted library"
    if reason:
        entry.origin, reading.predicted_as = "predicted", reason


def _tool_that_names(name: str) -> str | None:
    return next((tool for pattern, tool in _NAMES.items() if re.search(pattern, name, re.IGNORECASE)), None)
