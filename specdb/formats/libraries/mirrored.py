"""Attributes that a column mirrors: genes, the cross section, and a mobility or its unit.

Such a field fills its column and stays an attribute, since queries on format version 1 look for it there. The column
may be edited or derived anew, so an export takes the column, and the attribute only where the column is null.
"""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.mobility import DRIFT_TIME, FAIMS_VOLTAGE, INVERSE_MOBILITY, unit_by_size
from specdb.formats.libraries.entries import Entry
from specdb.formats.libraries.writing import Row
from specdb.formats.numbers import number_or_none as number

BLIB_UNITS = {"1": DRIFT_TIME, "2": INVERSE_MOBILITY, "3": FAIMS_VOLTAGE}  # by ionMobilityType

# The column of each key. A mobility is listed under its unit.
_MEANINGS = {
    key: meaning
    for meaning, keys in {
        "genes": "genes gene genename genenames gene_name gene_names ms:1000934",
        "ccs": "ccs precursorccs ccs_sqa collisionalcrosssectionsqa collisioncrosssection ms:1002954",
        "mobility_unit": "ionmobilitytype",
        "is_proteotypic": "proteotypic isproteotypic",
        DRIFT_TIME: "drifttime drift_time",
        FAIMS_VOLTAGE: "compensationvoltage faims_cv faimscv cv ms:1001581",
    }.items()
    for key in keys.split()
}
_ACCESSION = re.compile(r"(?:analyte )?(ms:[0-9]+)\|[^|]*(\|unit)?")
_NO_GENE = ("", "NA")  # the second is OpenMS's
_DESCRIPTIONS = ("protein", "proteindescription")
_GENE_IN_DESCRIPTION = re.compile(r" GN=([^\s;]+)")


@lru_cache(maxsize=1024)
def meaning_of(key: str) -> str | None:
    """The column, or the unit of the mobility, that an attribute of this key gives."""
    name = key.lower().partition("#")[0]
    return _MEANINGS.get(term[1] if (term := _ACCESSION.fullmatch(name)) else name.replace(" ", ""))


def fill_columns(entry: Entry) -> None:
    """Fill the columns that are still empty from the attributes that they mirror."""
    genes: list[str] = []
    for key, meaning in _mirrored_keys(tuple(entry.attributes)):
        text = entry.attributes[key]
        if meaning == "genes":
            genes += re.split("[;,]", text.removeprefix("'"))
        elif meaning == "description":
            genes += _GENE_IN_DESCRIPTION.findall(text)
        elif meaning == "mobility_unit":
            entry.mobility_unit = entry.mobility_unit or BLIB_UNITS.get(text)
        elif meaning == "ccs":
            entry.ccs = entry.ccs or max(number(text) or 0, 0) or None
        elif meaning in (DRIFT_TIME, FAIMS_VOLTAGE) and entry.ion_mobility is None and (value := number(text)):
            # A positive CV is more likely a coefficient of variation than Spectronaut's compensation voltage.
            is_plausible = meaning == FAIMS_VOLTAGE if value < 0 else key.lower() != "cv"
            if is_plausible:
                entry.ion_mobility, entry.mobility_unit = value, meaning
    if genes and not entry.genes:
        entry.genes = [gene for gene in dict.fromkeys(map(str.strip, genes)) if gene not in _NO_GENE] or None
    if entry.ion_mobility is None:
        entry.mobility_unit = None


@lru_cache(maxsize=256)
def _mirrored_keys(keys: tuple[str, ...]) -> list[tuple[str, str]]:
    """UniProt's descriptions name the gene too, which counts if no field does."""
    found = [(key, meaning) for key in keys if (meaning := meaning_of(key))]
    if all(meaning != "genes" for _, meaning in found):
        found += [(key, "description") for key in keys if key.lower().partition("#")[0] in _DESCRIPTIONS]
    return found


def split_attributes(row: Row) -> tuple[list[tuple[str, str]], dict[str, str]]:
    """The attributes that no column of this row replaces, and the first key of each of the others, by its meaning."""
    kept: list[tuple[str, str]] = []
    replaced: dict[str, str] = {}
    for key, value in row["attributes"] or ():
        meaning = meaning_of(key)
        if meaning and (row.get(meaning) is not None or meaning == row["mobility_unit"]):
            replaced.setdefault(meaning, key)
        else:
            kept.append((key, value or ""))
    return kept, replaced


def completed(batch: pa.RecordBatch) -> dict[str, pa.Array]:
    """`genes`, `is_proteotypic` and `mobility_unit`, with nulls filled from attributes, and a unit by its size."""
    genes, flags, types = (attribute_values(batch, name) for name in ("genes", "is_proteotypic", "mobility_unit"))
    genes = pc.split_pattern(pc.if_else(pc.is_in(genes, pa.array(_NO_GENE)), None, genes), ";")
    flags = pc.if_else(flags.is_valid(), pc.is_in(pc.utf8_lower(flags), pa.array(["1", "true"])), None)
    stated = pa.array(BLIB_UNITS.values()).take(pc.index_in(types, pa.array(BLIB_UNITS)))
    by_size = pa.array(unit_by_size(ragged.numbers(batch["ion_mobility"], np.float64)), pa.string())
    return {
        "genes": pc.coalesce(batch["genes"], genes.cast(batch["genes"].type)),
        "is_proteotypic": pc.coalesce(batch["is_proteotypic"], flags),
        "mobility_unit": pc.if_else(by_size.is_valid(), pc.coalesce(batch["mobility_unit"], stated, by_size), None),
    }


def attribute_values(batch: pa.RecordBatch, meaning: str) -> pa.StringArray:
    """Each spectrum's first attribute with this meaning, or null."""
    attributes = batch["attributes"]
    rows, keys, start = attribute_keys(attributes)
    is_wanted = np.array([meaning_of(key) == meaning for key in keys.dictionary.to_pylist()], bool)
    found = np.flatnonzero(is_wanted[keys.indices.to_numpy()])
    places = np.full(len(batch), -1)
    places[rows[found[::-1]]] = start + found[::-1]
    return attributes.items.take(pa.array(places, mask=places < 0))


def attribute_keys(attributes: pa.MapArray) -> tuple[NDArray[np.int64], pa.DictionaryArray, int]:
    """The row and the key of each attribute, and the place of the first among the array's items."""
    offsets = ragged.numbers(attributes.offsets, np.int64)
    keys = attributes.keys[offsets[0] : offsets[-1]].dictionary_encode()
    return ragged.row_of_value(offsets), keys, int(offsets[0])
