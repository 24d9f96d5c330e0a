"""Writing transition lists as text, each tool's with its own column names and modification spelling."""

from collections.abc import Callable
from itertools import groupby
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem.mobility import FAIMS_VOLTAGE, INVERSE_MOBILITY
from specdb.formats.libraries.peptide_notation import DIANN, OPENMS, SPECTRONAUT, cyclized_first
from specdb.formats.libraries.transition_table import Transitions, transitions_of
from specdb.formats.libraries.writing import Batches, Writing, number_texts
from specdb.formats.records import PREDICTED_VALUES
from specdb.formats.safe_text import no_formula, one_line

_NOTATIONS = {"diann": DIANN, "spectronaut": SPECTRONAUT, "openswath": OPENMS, "fragpipe": OPENMS}
# Each column's content, and its name for each tool. A new column goes at the end, for readers that count columns.
_COLUMNS = (
    ("group", "transition_group_id", None, "TransitionGroupId", None),
    ("transition", "transition_name", None, "TransitionId", None),
    ("peptide", "FullUniModPeptideName", "ModifiedPeptide", "ModifiedPeptideSequence", "ModifiedPeptideSequence"),
    ("sequence", "PeptideSequence", "StrippedPeptide", "PeptideSequence", "PeptideSequence"),
    ("charge", *["PrecursorCharge"] * 4),
    ("precursor", *["PrecursorMz"] * 4),
    ("time", "Tr_recalibrated", "iRT", "NormalizedRetentionTime", "NormalizedRetentionTime"),
    ("mobility", "IonMobility", "IonMobility", "PrecursorIonMobility", "PrecursorIonMobility"),
    ("energy", *["CollisionEnergy"] * 4),
    ("proteins", "UniprotID", "ProteinGroups", "ProteinId", "ProteinId"),
    ("decoy", "decoy", "Decoy", "Decoy", "Decoy"),
    ("mz", "ProductMz", "FragmentMz", "ProductMz", "ProductMz"),
    ("intensity", "LibraryIntensity", "RelativeIntensity", "LibraryIntensity", "LibraryIntensity"),
    ("type", *["FragmentType"] * 4),
    ("number", "FragmentSeriesNumber", "FragmentNumber", "FragmentSeriesNumber", "FragmentSeriesNumber"),
    ("fragment_charge", "FragmentCharge", "FragmentCharge", "ProductCharge", "FragmentCharge"),
    ("loss", *["FragmentLossType"] * 4),
    # These three are ours, and the tools pass over them.
    ("scale", *["RTScale"] * 4),
    ("class", *["InstrumentClass"] * 4),
    ("origin", *["Origin"] * 4),
    ("genes", "Genes", "Genes", "GeneName", "GeneName"),
    ("proteotypic", "Proteotypic", "IsProteotypic", "Proteotypic", "Proteotypic"),
    ("voltage", None, "CV", None, None),
    # alphabase and OpenMS look for the peptide and the proteins under these names.
    ("peptide again", "ModifiedPeptide", None, None, None),
    ("proteins", "ProteinId", "ProteinId", None, None),
)


def write(batches: Batches, writing: Writing) -> None:
    tool = list(_NOTATIONS).index(writing.format)
    roles, names = zip(*((role, names[tool]) for role, *names in _COLUMNS if names[tool]), strict=True)
    if writing.has_marks:
        roles, names = (*roles, PREDICTED_VALUES), (*names, PREDICTED_VALUES)
    separator = "," if ".csv" in map(str.lower, writing.path.suffixes[-2:]) else "\t"
    with writing.open_binary() as file:
        file.write(f"{separator.join(names)}\n".encode())
        for table in transitions_of(batches, writing, _NOTATIONS[writing.format]):
            lines = _lines(table, _precursor_cells(table, writing, separator), roles, separator)
            file.write(ragged.text_bytes(lines)[0].data)


def _lines(table: Transitions, precursors: dict[str, pa.Array], roles: tuple[str, ...], separator: str) -> pa.Array:
    """Neighboring cells of a precursor, or of an ion, are joined once and then repeated for each fragment."""
    fragments = {
        "transition": pa.array(table.first + np.arange(len(table.mz))).cast(pa.string()),
        "mz": number_texts(pa.array(table.mz)),
        "intensity": number_texts(pa.array(table.intensity)),
    }
    places = {"precursor": pa.array(ragged.row_of_value(table.offsets)), "ion": pa.array(table.ion)}
    levels = dict.fromkeys(precursors, "precursor") | dict.fromkeys(table.ions, "ion")
    cells = [(levels.get(role), (precursors | table.ions | fragments)[role]) for role in roles]
    cells[-1] = cells[-1][0], pc.binary_join_element_wise(cells[-1][1], "\n", "")
    parts = []
    for level, run in groupby(cells, itemgetter(0)):
        columns = [column for _, column in run]
        parts += [pc.binary_join_element_wise(*columns, separator).take(places[level])] if level else columns
    return pc.binary_join_element_wise(*parts, separator)


def _precursor_cells(table: Transitions, writing: Writing, separator: str) -> dict[str, pa.Array]:
    columns, is_spectronaut = table.precursors, writing.format == "spectronaut"
    unknown = "-1" if writing.format == "openswath" else ""
    unit = columns["mobility_unit"]
    mobility = table.mobilities(writing, INVERSE_MOBILITY, *[FAIMS_VOLTAGE] * is_spectronaut)
    mobilities = _formatted(mobility, str, "")
    flags = ("True", "False") if is_spectronaut else ("1", "0")
    return {
        "group": table.group_ids(),
        "peptide": (peptides := _safe(columns["spelled"], separator)),
        "peptide again": cyclized_first(peptides),
        "sequence": columns["sequence"],
        "charge": columns["charge"].cast(pa.string()),
        "precursor": _formatted(columns["precursor_mz"], "{:.6f}".format, "0"),
        "time": _formatted(columns["retention_time"], str, "0"),
        "mobility": pc.if_else(pc.equal(unit, INVERSE_MOBILITY), mobilities, "").fill_null(unknown or "0"),
        "voltage": pc.if_else(pc.equal(unit, FAIMS_VOLTAGE), mobilities, "").fill_null(""),
        "energy": _formatted(columns["collision_energy"], "{:.7g}".format, unknown),
        "proteins": _safe(table.joined("proteins"), separator),
        "genes": _safe(table.joined("genes"), separator),
        "proteotypic": pc.if_else(columns["is_proteotypic"], *flags),
        "decoy": pc.if_else(columns["is_decoy"], "1", "0"),
        "scale": _safe(columns["rt_scale"], separator),
        "class": _safe(columns["instrument_class"], separator),
        "origin": columns["origin"],
        PREDICTED_VALUES: table.marks(),
    }


def _formatted(numbers: pa.Array, spell: Callable[[float], str], absent: str) -> pa.Array:
    """Each distinct number as Python spells it, and `absent` for null and 0."""
    encoded = pc.if_else(pc.equal(numbers, 0), None, numbers).dictionary_encode()
    texts = pa.array(list(map(spell, encoded.dictionary.to_numpy().tolist())), pa.string())
    return texts.take(encoded.indices).fill_null(absent)


def _safe(texts: pa.Array, separator: str) -> pa.Array:
    """Cells that stay one cell, and that a spreadsheet does not run."""

    def cell(text: str) -> str:
        text = one_line(no_formula(text))
        return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text

    texts = texts.fill_null("")
    is_odd = pc.match_substring_regex(texts, rf'^[ =+@-]|[^ -~]|["{separator}]')
    if not is_odd.true_count:
        return texts
    return pc.replace_with_mask(texts, is_odd, pa.array(list(map(cell, texts.filter(is_odd).to_pylist()))))
