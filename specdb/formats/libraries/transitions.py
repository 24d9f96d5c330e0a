"""Transition lists, a row a fragment: DIA-NN, Spectronaut, OpenSWATH, FragPipe and PeakView."""

import itertools
import re
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.mobility import FAIMS_VOLTAGE, INVERSE_MOBILITY, unit_by_size
from specdb.errors import SpecdbError
from specdb.formats import tables
from specdb.formats.libraries import fields, predictors
from specdb.formats.libraries.entries import SMALL_MOLECULE, Entry, Reading
from specdb.formats.libraries.transition_table import LACKS
from specdb.formats.libraries.transitions_writer import write
from specdb.formats.peaks import checked_peaks
from specdb.formats.records import LIBRARY_SPECTRA
from specdb.formats.spellings import contests, split

__all__ = ["LACKS", "by_role", "matches", "read", "read_batches", "recognises", "spectra_of", "write"]

# What a column can mean, with its keys in order of preference.
_ROLES = {
    role: keys.split()
    for role, keys in {
        "peptide": "fullunimodpeptidename modifiedpeptidesequence modifiedpeptide modifiedsequence fullpeptidename "
        "modificationsequence peptidemodifiedsequence labeledpeptide labeledsequence intmodifiedpeptide "
        "peptidesequence strippedpeptide strippedsequence sequence",
        "charge": "precursorcharge precz charge",
        "precursor": "precursormz q1",
        "mz": "productmz fragmentmz q3",
        "intensity": "libraryintensity relativeintensity relativefragmentintensity relativefragmentionintensity",
        "irt": "irt normalizedretentiontime trrecalibrated retentiontimecalculatorscore",
        "time": "retentiontime rt rtdetected",
        "mobility": "ionmobility precursorionmobility im",
        "energy": "collisionenergy ce",
        "decoy": "decoy isdecoy",
        "proteins": "proteinid proteinids uniprotid uniprotids proteingroups proteingroup proteinname",
        "group": "transitiongroupid transitiongroupname precursorid",
        "type": "fragmenttype fragmentiontype producttype productiontype frgtype",
        "number": "fragmentseriesnumber fragmentnumber fragmentionordinal frgnr",
        "fragment_charge": "fragmentcharge fragmentioncharge productcharge productioncharge frgz",
        "loss": "fragmentlosstype fragmentionlosstype productlosstype productionlosstype",
        "annotation": "annotation",
        "detecting": "detectingtransition",
    }.items()
}
_NUMBERS = ("precursor", "mz", "intensity", "irt", "time", "mobility", "energy")
_OF_FRAGMENTS = ("mz", "intensity", "type", "number", "fragment_charge", "loss", "annotation", "detecting")
# These say again what the other columns do, or only number the rows.
_RESTATED = {*_ROLES["peptide"], "intlabeledpeptide", "transitionname", "transitionid", "indexlevel0"}
_RESTATED.remove("labeledpeptide")
# A list may give the modified peptide in several columns, which need not agree.
_MODIFIED = [key for key in _ROLES["peptide"] if re.search("mod|full", key)]
_FURTHER = ("second peptide", "third peptide")
_INTERPRETED = ("labeledpeptide", "rtscale", "instrumentclass")
_ATTRIBUTE = "attribute "
_OF_IDENTITY = ("peptide", f"{_ATTRIBUTE}labeledpeptide", "charge", "decoy", "group")
_LOSSES = {"-H2O1": "-H2O", "-H3N1": "-NH3", "-H3O4P1": "-H3PO4", "-C1H4O1S1": "-CH4SO"}  # as OpenMS spells them
_PRECURSOR_STEP = 0.25  # m/z; the rows of one precursor may differ in their last digits
_PART_BYTES = 2**25
_MOST_PARTS = 200  # each is an open file


def recognises(keys: set[str]) -> bool:
    return all(keys.intersection(_ROLES[role]) for role in ("peptide", "mz", "intensity"))


def matches(path: Path, head: str) -> bool:
    return tables.find_header(head, recognises) is not None


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    table = tables.Table(reading.path, recognises)
    columns = _columns(table.names)

    def batches() -> Iterator[pa.RecordBatch]:
        for rows in table.batches():
            cells = {}
            faults = rows.faults
            for role, place in columns.items():
                if role in _NUMBERS:
                    values, unread = rows.numbers(place)
                    cells[role], faults = pa.array(values), unread | faults
                else:
                    cells[role] = rows.text(place)
            causes = pa.array(map(faults.get, range(len(rows))), pa.string()) if faults else pa.nulls(len(rows), "str")
            yield pa.record_batch({**cells, "place": rows.lines, "fault": causes})

    with reading.path.open("rb") as file:
        size = reading.path.stat().st_size * (8 if file.read(2) == b"\x1f\x8b" else 1)
    for part in _parts(batches(), size):
        yield spectra_of(reading, part, "line", table.names)


def read_batches(
    reading: Reading, names: list[str], batches: Iterable[pa.RecordBatch], size: int
) -> Iterator[pa.RecordBatch]:
    """A transition list that is Arrow already, of about `size` bytes."""

    def renamed() -> Iterator[pa.RecordBatch]:
        first = 1
        for batch in batches:
            yield by_role(batch, np.arange(first, first + len(batch)))
            first += len(batch)

    for part in _parts(renamed(), size):
        yield spectra_of(reading, part, "row", names)


def by_role(batch: pa.RecordBatch, places: pa.Array | NDArray) -> pa.RecordBatch:
    """The columns under the names of their roles, with each row's place in the file."""
    columns = _columns(batch.schema.names).items()
    cells = {role: batch[at].cast(pa.float64() if role in _NUMBERS else pa.string()) for role, at in columns}
    return pa.record_batch({**cells, "place": places})


def _columns(names: list[str]) -> dict[str, int]:
    """The place of each role's column, and of each column that becomes an attribute."""
    keys = [tables.key(name) for name in names]
    columns = {}
    for role, wanted in _ROLES.items():
        if found := next((key for key in wanted if key in keys), None):
            columns[role] = keys.index(found)
    further = [keys.index(key) for key in _MODIFIED if key in keys and keys.index(key) != columns.get("peptide")]
    columns |= dict(zip(_FURTHER, further, strict=False))
    # Our own lists give the proteins twice, for the sake of other readers.
    restated = _RESTATED.union(_ROLES["proteins"]) if "rtscale" in keys else _RESTATED
    taken = {at for role, at in columns.items() if role not in ("detecting", *_FURTHER)}
    others = (at for at, key in enumerate(keys) if key and key not in restated and at not in taken)
    return columns | {_ATTRIBUTE + (keys[at] if keys[at] in _INTERPRETED else names[at]): at for at in others}


def _parts(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[pa.Table]:
    """Tables that each hold all rows of their peptides, however the file is sorted. A large file waits on disk."""
    count = min(size // _PART_BYTES + 1, _MOST_PARTS)
    if count == 1:
        if held := list(batches):
            yield pa.Table.from_batches(held)
        return
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / str(part)) for part in range(count)]
        writers: list[Any] = []
        with ExitStack() as stack:
            for batch in batches:
                writers = writers or [stack.enter_context(pa.ipc.new_stream(path, batch.schema)) for path in paths]
                peptides = batch["peptide"].fill_null("").dictionary_encode()
                parts = np.array([zlib.crc32(text.encode()) % count for text in peptides.dictionary.to_pylist()])
                parts = parts[peptides.indices.to_numpy()]
                batch, edges = batch.take(np.argsort(parts, kind="stable")), np.bincount(parts, minlength=count)
                for writer, (start, stop) in zip(writers, itertools.pairwise(ragged.offsets_of(edges)), strict=True):
                    writer.write_batch(batch.slice(start, stop - start))
        for path in paths[: len(writers)]:
            with pa.OSFile(path) as file:
                part = pa.ipc.open_stream(file).read_all()
            if len(part):
                yield part


def _groups(rows: pa.Table) -> NDArray[np.int32]:
    """The spectrum of each row, numbered as they first appear."""

    def numbered(*keys: pa.Array) -> NDArray[np.int32]:
        return ragged.whole(pc.binary_join_element_wise(*keys, "\n")).dictionary_encode().indices.to_numpy()

    keys = [rows[role].fill_null("") for role in _OF_IDENTITY if role in rows.column_names]
    groups = numbered(*keys)
    if "precursor" not in rows.column_names:
        return groups
    # A list may tell charges, or heavy and light forms, by the precursor m/z alone.
    precursors, lowest = ragged.numbers(rows["precursor"], np.float64), np.full(len(rows), np.nan)
    precursors = np.where(np.isinf(precursors), np.nan, precursors)
    if "fault" in rows.column_names:  # such a row stays with its spectrum, and makes it invalid
        precursors = np.where(ragged.numbers(rows["fault"].is_valid(), bool), np.nan, precursors)
    np.fmin.at(lowest, groups, precursors)
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.rint((precursors - lowest[groups]) / _PRECURSOR_STEP))
    return numbered(*keys, pa.array(steps).cast(pa.string())) if steps.any() else groups


def spectra_of(reading: Reading, rows: pa.Table, unit: str, names: list[str]) -> pa.RecordBatch:
    """The spectra of a table by role that holds all of their rows. `unit` is the word for a row's place."""
    evidence = predictors.evidence(reading.path.name, names)
    if "detecting" in rows.column_names:
        # OpenSWATH's IPF adds the fragments of other peptidoforms, which have no intensity.
        is_other = pc.is_in(pc.utf8_lower(rows["detecting"]), pa.array(["0", "0.0", "false"]))
        if pc.any(is_other).as_py():
            reading.not_kept.add("the transitions that are not detecting")
            rows = rows.filter(pc.invert(is_other))
    if not len(rows):
        return pa.RecordBatch.from_pylist([], LIBRARY_SPECTRA)
    groups = _groups(rows)
    rows = rows.take(np.argsort(groups, kind="stable"))
    offsets = ragged.offsets_of(np.bincount(groups))
    mz, intensity = (ragged.numbers(rows[role], np.float64) for role in ("mz", "intensity"))
    peaks = checked_peaks(mz, intensity, offsets, _labels(rows))
    rows = rows.drop_columns([role for role in _OF_FRAGMENTS if role in rows.column_names])
    firsts = np.repeat(offsets[:-1], np.diff(offsets))
    for name in rows.column_names:
        if name.startswith(_ATTRIBUTE) and not rows[name].equals(rows[name].take(firsts)):
            if name != f"{_ATTRIBUTE}Flags":  # with which DIA-NN marks a precursor's first row
                reading.not_kept.add(f"the column {name.removeprefix(_ATTRIBUTE)}, which differs between fragments")
            rows = rows.drop_columns(name)
    records = rows.take(offsets[:-1]).to_pylist()
    entries = [Entry(f"{unit} {record['place']}") for record in records]
    if "fault" in rows.column_names:
        for row in reversed(pc.indices_nonzero(rows["fault"].is_valid()).to_pylist()):
            entry = entries[np.searchsorted(offsets, row, "right") - 1]
            entry.source_record, entry.problem = f"{unit} {rows['place'][row]}", rows["fault"][row].as_py()
    return reading.batch(entries, peaks, lambda entry, record: _describe(entry, record, reading, evidence), records)


def _labels(rows: pa.Table) -> pa.Array | None:
    """`y7-H2O^2`, from the fragment's columns; else the list's own annotation."""

    def column(role: str) -> pa.Array:
        return ragged.whole(rows[role]) if role in rows.column_names else pa.nulls(len(rows), pa.string())

    def marked(mark: str, role: str, *plain: str) -> pa.Array:
        texts = pc.replace_substring_regex(column(role), r"[.,]0*$", "")
        is_plain = pc.is_in(pc.utf8_lower(texts), pa.array(plain, pa.string()))
        return pc.if_else(is_plain, "", pc.binary_join_element_wise(mark, texts, ""))

    loss, charge = marked("-", "loss", "noloss", "none", "na", ""), marked("^", "fragment_charge", "1")
    if "annotation" in rows.column_names:  # the only place where OpenSWATH and FragPipe give a loss
        noted = pc.struct_field(pc.extract_regex(column("annotation"), r"^[a-z][0-9]+(?P<loss>-[0-9A-Za-z]+)"), 0)
        noted = pc.coalesce(pa.array(_LOSSES.values()).take(pc.index_in(noted, pa.array(_LOSSES))), noted)
        loss = pc.if_else(pc.equal(loss.fill_null(""), ""), noted, loss)
    parts = pc.utf8_lower(column("type")), marked("", "number"), loss.fill_null(""), charge.fill_null("")
    return pc.coalesce(pc.binary_join_element_wise(*parts, ""), column("annotation"), "")


def _describe(entry: Entry, record: dict[str, Any], reading: Reading, evidence: str | None) -> None:
    entry.name = record["peptide"] or ""
    entry.attributes = {k.removeprefix(_ATTRIBUTE): v for k, v in record.items() if v and k.startswith(_ATTRIBUTE)}
    if entry.name in ("", "NA") and (compound := entry.take("compoundname").get("compoundname")):
        entry.name = compound
        raise SpecdbError(SMALL_MOLECULE)
    taken = entry.take("labeledpeptide", "rtscale")
    if not (text := taken.get("labeledpeptide") or entry.name):
        raise SpecdbError("it names no peptide, and a library holds peptides only")
    entry.peptide = reading.spellings.peptide(text)
    if others := {record.get(role) or text for role in ("peptide", *_FURTHER)} - {text}:
        entry.rivals = partial(reading.spellings.any_of, sorted(others))
        with suppress(SpecdbError):
            entry.is_disputed = any(contests(entry.peptide, split(other)[1]) for other in others)
    entry.reported_mz = fields.number(record.get("precursor"))
    if record.get("charge"):
        fields.set_charge(entry, [record["charge"]])
    elif entry.reported_mz and entry.reported_mz > 2 and "charge" not in record:
        entry.charge = round(entry.peptide.mass / entry.reported_mz + 0.01)
        reading.remarks["give no charge; it was worked out from the precursor m/z"] += 1
    else:
        raise SpecdbError("it has no precursor charge")
    entry.is_decoy = fields.is_true(record.get("decoy")) or (record.get("group") or "").upper().startswith("DECOY_")
    proteins = record.get("proteins") or "NA"  # OpenMS's word for none
    if proteins != "NA" and not fields.read_protein(entry, proteins.removeprefix("'")):
        entry.keep("Protein", proteins)
    scale = taken.get("rtscale", "").lower()
    for role, usual in (("irt", "irt"), ("time", "unknown")):
        if (time := fields.number(record.get(role))) is not None and scale != "none":
            if entry.retention_time is None:
                entry.retention_time, entry.rt_scale = time, scale if scale in fields.RT_SCALES else usual
            else:
                entry.keep("RetentionTime", str(time))
    # These lists write 0 or -1 for what they do not know.
    mobility, energy = (fields.number(record.get(role)) or 0 for role in ("mobility", "energy"))
    entry.ion_mobility, entry.collision_energy = mobility if mobility > 0 else None, energy if energy > 0 else None
    if mobility < -1:
        entry.ion_mobility, entry.mobility_unit = mobility, FAIMS_VOLTAGE
    predictors.settle_origin(entry, reading, evidence)
    fields.interpret(entry)
    # OpenSWATH's column may hold a drift time instead.
    if mobility > 0 and not entry.mobility_unit and unit_by_size(mobility) == INVERSE_MOBILITY:
        entry.mobility_unit = INVERSE_MOBILITY
