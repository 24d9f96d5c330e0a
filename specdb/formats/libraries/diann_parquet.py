"""DIA-NN's Parquet library, of version 1.9 and later: a row a fragment, with INT64 and FLOAT for all numbers."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from specdb.arrays import ragged
from specdb.chem.mobility import INVERSE_MOBILITY
from specdb.formats.libraries import parquet, transition_table, transitions
from specdb.formats.libraries.entries import Reading
from specdb.formats.libraries.peptide_notation import DIANN, cyclized_first, spelled
from specdb.formats.libraries.transition_table import Transitions, transitions_of
from specdb.formats.libraries.writing import Batches, Writing
from specdb.formats.records import PREDICTED_VALUES

# A further column is not known to load in DIA-NN, so the file has none.
LACKS = (*transition_table.LACKS, "collision_energy", PREDICTED_VALUES)

_TEXT, _WHOLE, _REAL = pa.dictionary(pa.int32(), pa.string()), pa.int64(), pa.float32()
_SCHEMA = pa.schema(
    pa.field(name, kind, nullable=False)
    for names, kind in [
        ("Precursor.Id Modified.Sequence Stripped.Sequence", _TEXT),
        ("Precursor.Charge Proteotypic Decoy N.Term C.Term", _WHOLE),
        ("RT IM Q.Value Peptidoform.Q.Value PTM.Site.Confidence PG.Q.Value", _REAL),
        ("Precursor.Mz Product.Mz Relative.Intensity", _REAL),
        ("Fragment.Type", _TEXT),
        ("Fragment.Charge Fragment.Series.Number", _WHOLE),
        ("Fragment.Loss.Type", _TEXT),
        ("Fragment.Score", _REAL),
        ("Exclude.From.Quant", _WHOLE),
        ("Protein.Ids Protein.Group Protein.Names Genes", _TEXT),
        ("Flags", _WHOLE),
        ("Source.Id", _TEXT),
    ]
    for name in names.split()
)
_CONSTANTS = {
    **dict.fromkeys(("N.Term", "C.Term", "Exclude.From.Quant", "Fragment.Score"), 0),
    **dict.fromkeys(("Q.Value", "Peptidoform.Q.Value", "PG.Q.Value"), 0),
    "PTM.Site.Confidence": 1,
}
_EVERY_ROW, _FIRST_FRAGMENT = 1 << 0, 1 << 4  # the bits of Flags that DIA-NN's manual asks of other tools
_UNIPROT = r"(^|;)(DECOY_)?(?:sp|tr)\|([^|;]+)\|([^|;]+)"
# DIA-NN has no column for these. The file's metadata holds each that is the same for all spectra, under this key.
_IN_METADATA = {"rt_scale": "RTScale", "instrument_class": "InstrumentClass", "origin": "Origin"}
_LOST = {
    "rt_scale": "the retention time scale",
    "instrument_class": "the instrument class",
    "origin": "the mark of a prediction",
}
_PREFIX = "specdb."


def matches(path: Path, head: str) -> bool:
    if not parquet.matches(path, head):
        return False
    try:
        return {"Modified.Sequence", "Product.Mz", "Relative.Intensity"} <= set(pq.read_schema(path.absolute()).names)
    except (pa.ArrowException, OSError, UnicodeError):
        return False  # the reader of other Parquet files names the fault


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    with parquet.opened(reading) as (file, values):
        metadata = file.metadata.metadata or {}
        stated = {key: text for key in _IN_METADATA.values() if (text := metadata.get(f"{_PREFIX}{key}".encode()))}

        def batches() -> Iterator[pa.RecordBatch]:
            for batch in parquet.checked(file.iter_batches()):
                for key, text in stated.items():
                    batch = batch.append_column(key, pa.repeat(text.decode()[:40], len(batch)))
                yield batch

        yield from transitions.read_batches(reading, [*file.schema_arrow.names, *stated], batches(), values * 8)


def write(batches: Batches, writing: Writing) -> None:
    seen: dict[str, Counter[str]] = {name: Counter() for name in _IN_METADATA}
    # Without Arrow's own schema in the file, the dictionaries read back as plain text.
    options = {"store_schema": False, "write_statistics": False, "write_batch_size": 2**14}
    repeating = [name for name in _SCHEMA.names if name not in ("Product.Mz", "Relative.Intensity")]
    with pq.ParquetWriter(writing.path, _SCHEMA, compression="snappy", use_dictionary=repeating, **options) as file:
        for table in transitions_of(batches, writing, DIANN):
            file.write_batch(_rows(table, writing))
            for name, counts in seen.items():
                counts.update({c["values"]: c["counts"] for c in table.precursors[name].value_counts().to_pylist()})
        for name, counts in seen.items():
            if len(counts) > 1:
                writing.losses[f"{_LOST[name]}, as it is not the same for all"] += counts.total()
            else:
                file.add_key_value_metadata({_PREFIX + _IN_METADATA[name]: next(iter(counts)) or ""})


def _rows(table: Transitions, writing: Writing) -> pa.RecordBatch:
    """As in DIA-NN's own files, a precursor's fragments descend in intensity from 1."""
    rows, starts = ragged.row_of_value(table.offsets), table.offsets[:-1]
    # A float that is not negative orders as its bits do.
    order = np.argsort(rows << 32 | 2**31 - 1 - np.abs(table.intensity).view(np.int32), kind="stable")
    intensity, flags = table.intensity[order], np.full(len(rows), _EVERY_ROW)
    flags[starts] |= _FIRST_FRAGMENT
    tallest = np.where(intensity[starts] > 0, intensity[starts], 1)
    ions = {"Fragment.Type": "type", "Fragment.Charge": "fragment_charge", "Fragment.Series.Number": "number"}
    ions |= {"Fragment.Loss.Type": "loss"}
    columns = {"Product.Mz": table.mz[order], "Relative.Intensity": intensity / tallest[rows], "Flags": flags}
    columns |= {
        name: np.full(len(rows), n, _SCHEMA.field(name).type.to_pandas_dtype()) for name, n in _CONSTANTS.items()
    }
    for distinct, places in (
        (_precursor_columns(table, writing), pa.array(rows)),
        ({name: table.ions[role] for name, role in ions.items()}, pa.array(table.ion[order])),
    ):
        columns |= {name: column.cast(_SCHEMA.field(name).type).take(places) for name, column in distinct.items()}
    return pa.record_batch([columns[name] for name in _SCHEMA.names], schema=_SCHEMA)


def _precursor_columns(table: Transitions, writing: Writing) -> dict[str, pa.Array]:
    columns, proteins = table.precursors, table.joined("proteins").dictionary_encode()
    charges, is_decoy = columns["charge"].cast(pa.string()), columns["is_decoy"]
    # DIA-NN knows sp|P60709|ACTB_HUMAN as P60709, with the name ACTB_HUMAN.
    ids, names = (
        pc.replace_substring_regex(proteins.dictionary, _UNIPROT, part).dictionary_encode().take(proteins.indices)
        for part in (r"\1\2\3", r"\1\2\4")
    )
    peptides, sources = cyclized_first(columns["spelled"]), pa.repeat("", len(columns))
    if "target" in columns.schema.names and is_decoy.true_count:
        targets = cyclized_first(spelled(pc.coalesce(columns["target"], columns["peptide"]), DIANN)[0])
        sources = pc.if_else(is_decoy, pc.binary_join_element_wise(targets, charges, ""), "")
    return {
        "Precursor.Id": pc.binary_join_element_wise(peptides, charges, ""),
        "Modified.Sequence": peptides,
        "Stripped.Sequence": columns["sequence"],
        "Precursor.Charge": columns["charge"],
        "Proteotypic": columns["is_proteotypic"],
        "Decoy": is_decoy,
        "RT": columns["retention_time"].fill_null(0),
        "IM": table.mobilities(writing, INVERSE_MOBILITY).fill_null(0),
        "Precursor.Mz": columns["precursor_mz"],
        "Protein.Ids": ids,
        "Protein.Group": ids,
        "Protein.Names": names,
        "Genes": table.joined("genes"),
        "Source.Id": sources,
    }
