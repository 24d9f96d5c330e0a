"""SpectraST's text libraries: MSP with total masses in the name, and retention times in seconds."""

import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from specdb.chem.proforma import Peptide
from specdb.formats.libraries import fields, msp, msp_writer
from specdb.formats.libraries.entries import Entry, Reading
from specdb.formats.libraries.fields_writer import fields_of
from specdb.formats.libraries.writing import Batches, Row, Writing
from specdb.formats.modifications import UNMODIFIED_MASSES
from specdb.formats.safe_text import one_line

LACKS = ()

_METHODS = {"hcd": " (HCD)", "etd": " (ETD)"}


def matches(path: Path, head: str) -> bool:
    return bool(re.search(r"(?im)^### SpectraST|^LibID:", head))


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    return msp.read(reading, _adjust)


def _adjust(entry: Entry) -> None:
    taken = entry.take("irt", "retentiontime", "status")
    if taken.get("status", "normal").lower() != "normal":
        entry.keep("Status", taken["status"])
    for name, key, range_key in (("irt", "iRT", "iRTRange"), ("retentiontime", "RTINSECONDS", "RetentionTimeRange")):
        if times := taken.get(name):
            # The median, the latest and the earliest, in an order that changed between versions.
            values = sorted(fields.number(part) or 0.0 for part in times.split(","))
            entry.keep(key, str(values[1]) if len(values) == 3 else times)
            if len(values) == 3 and values[0] != values[2]:
                entry.keep(range_key, times)
    # An iRT is there only if it was asked for, to bring several runs onto one scale.
    if (irt := fields.number(entry.attributes.get("iRT"))) is not None:
        entry.retention_time, entry.rt_scale = irt, "irt"
        del entry.attributes["iRT"]


def write(batches: Batches, writing: Writing) -> None:
    def header(row: Row, number: int, peaks: int) -> str:
        values = fields_of(row, (*msp_writer.RESTATED, "parent", "retentiontime"), seconds=True)
        if seconds := values.pop("RTINSECONDS", None):
            values["RetentionTime"] = f"{seconds},{seconds},{seconds}"
        if irt := values.pop("iRT", None):
            values |= {"iRT": f"{irt},{irt},{irt}"} if row["rt_scale"] == "irt" else {"Source_iRT": irt}
        if row["proteins"] and values["Protein"] == ";".join(row["proteins"]):
            names = [values["Protein"]] if "/" in values["Protein"] else row["proteins"]
            values["Protein"] = "/".join([str(len(names)), *names])
        name, charge, mz = _total_masses(row["parsed"]), row["charge"], row["precursor_mz"]
        full = f"{values.setdefault('prevAA', 'X')}.{name}.{values.setdefault('nextAA', 'X')}/{charge}"
        return (
            f"Name: {name}/{charge}\nLibID: {number}\nMW: {mz * charge:.6f}\nPrecursorMZ: {mz:.6f}\n"
            f"Status: {values.pop('Status', 'Normal')}\nFullName: {full}{_METHODS.get(row['instrument_class'], '')}\n"
            f"Comment: {msp_writer.comment(row, values, writing)}\nNumPeaks: {peaks}\n"
        )

    preamble = f"### {one_line(writing.path.name)}\n### SpectraST format (version 5.0, written by specdb)\n### ===\n"
    msp_writer.write_records(batches, writing, preamble, header, _tabbed)


def _tabbed(labels: pa.Array) -> pa.Array:
    """The annotation, a tab, and whatever else the label says."""
    return pc.binary_join(pc.split_pattern(labels, " ", max_splits=1), "\t")


def _total_masses(peptide: Peptide) -> str:
    """`n[43]PEM[147]K`."""
    places = ["N-term", *peptide.sequence, "C-term"]
    totals: dict[int, float] = {}
    for site, modification in peptide.modifications:
        totals[site] = totals.get(site, UNMODIFIED_MASSES[places[site]]) + modification.mass
    parts = ["", *peptide.sequence, ""]
    for site, total in totals.items():
        parts[site] = f"{parts[site] or 'nc'[site > 0]}[{total:.0f}]"
    return "".join(parts)
