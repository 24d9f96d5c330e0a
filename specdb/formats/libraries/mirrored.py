"""Attributes that a column mirrors: genes, the cross section, and a mobility or its unit.

Such a field fills its column and stays an attribute, since queries on format version 1 look for it there. The column
may be edited or derived anew, so an export takes the column, and the attribute only where the column is null.
"""

import re
from functools import lru_cache

from specdb.chem.mobility import DRIFT_TIME, FAIMS_VOLTAGE, INVERSE_MOBILITY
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
        entry.genes = [gene for gene in dict.fromkeys(map(str.strip, genes)) if gene not in ("", "NA")] or None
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
    kept, replaced = [], {}
    for key, value in row["attributes"] or ():
        meaning = meaning_of(key)
        if meaning and (row.get(meaning) is not None or meaning == row["mobility_unit"]):
            replaced.setdefault(meaning, key)
        else:
            kept.append((key, value or ""))
    return kept, replaced
