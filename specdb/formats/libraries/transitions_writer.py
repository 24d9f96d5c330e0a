"""Writing transition lists, each tool's with its own column names and modification spelling."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem.mobility import INVERSE_MOBILITY, unit_by_size
from specdb.chem.proforma import Peptide
from specdb.chem.unimod import Modification
from specdb.errors import input_error
from specdb.formats.libraries.labels import labels_like
from specdb.formats.libraries.writing import INEXACT_MODIFICATIONS, Batches, Row, Writing, number_texts, rows_of
from specdb.formats.safe_text import no_formula, one_line
from specdb.formats.spellings import Spellings

LACKS = ("attributes", "fragmentation", "analyzer", "score", "replicates", "reported_mz", "ccs")

_TOOLS = ("diann", "spectronaut", "openswath", "fragpipe")
# Each column's name for each tool. RTScale, InstrumentClass and Origin are ours, and the tools pass over them.
_NAMES = {
    "group": ("transition_group_id", None, "TransitionGroupId", None),
    "transition": ("transition_name", None, "TransitionId", None),
    "peptide": ("FullUniModPeptideName", "ModifiedPeptide", "ModifiedPeptideSequence", "ModifiedPeptideSequence"),
    "sequence": ("PeptideSequence", "StrippedPeptide", "PeptideSequence", "PeptideSequence"),
    "charge": ("PrecursorCharge",) * 4,
    "precursor": ("PrecursorMz",) * 4,
    "time": ("Tr_recalibrated", "iRT", "NormalizedRetentionTime", "NormalizedRetentionTime"),
    "mobility": ("IonMobility", "IonMobility", "PrecursorIonMobility", "PrecursorIonMobility"),
    "energy": ("CollisionEnergy",) * 4,
    "proteins": ("UniprotID", "ProteinGroups", "ProteinId", "ProteinId"),
    "decoy": ("decoy", "Decoy", "Decoy", "Decoy"),
    "mz": ("ProductMz", "FragmentMz", "ProductMz", "ProductMz"),
    "intensity": ("LibraryIntensity", "RelativeIntensity", "LibraryIntensity", "LibraryIntensity"),
    "type": ("FragmentType",) * 4,
    "number": ("FragmentSeriesNumber", "FragmentNumber", "FragmentSeriesNumber", "FragmentSeriesNumber"),
    "fragment_charge": ("FragmentCharge", "FragmentCharge", "ProductCharge", "FragmentCharge"),
    "loss": ("FragmentLossType",) * 4,
    "scale": ("RTScale",) * 4,
    "class": ("InstrumentClass",) * 4,
    "origin": ("Origin",) * 4,
    "genes": ("Genes", "Genes", "GeneName", "GeneName"),
}
_FRAGMENT = (
    r"^(?P<type>[abcxyz])(?P<number>[0-9]{1,3})(?:-(?P<loss>[0-9]?[A-Z][A-Z0-9]*))?"
    r"(?:\^(?P<fragment_charge>[0-9])\)?)?(?:[/,]|$)"
)


def write(batches: Batches, writing: Writing) -> None:
    names = {role: name for role, choices in _NAMES.items() if (name := choices[_TOOLS.index(writing.format)])}
    separator = "," if ".csv" in map(str.lower, writing.path.suffixes[-2:]) else "\t"
    spectra = written = 0
    with writing.open_text() as file:
        file.write(separator.join(names.values()) + "\n")
        for batch in batches:
            rows, columns = _fragments(batch, writing)
            if len(rows):
                described = [_precursor(row, spectra + i, writing) for i, row in enumerate(rows_of(batch))]
                for role in described[0]:
                    columns[role] = pa.array([_cell(cells[role], separator) for cells in described]).take(rows)
                columns["transition"] = pa.array(np.arange(written, written + len(rows))).cast(pa.string())
                lines = pc.binary_join_element_wise(*(columns[role] for role in names), separator)
                file.write(ragged.text_bytes(pc.binary_join_element_wise(lines, "", "\n"))[0].tobytes().decode())
            spectra, written = spectra + len(batch), written + len(rows)
    if not written:
        raise input_error(writing.path.name, "no peak is a fragment of its peptide, so there is no transition to list")


def _fragments(batch: pa.RecordBatch, writing: Writing) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """The spectrum and the cells of each peak that is a fragment. Of several peaks of one, the highest is taken."""
    parsed = pc.extract_regex(labels_like(batch, _FRAGMENT), _FRAGMENT)
    intensity, offsets = ragged.flatten(batch["intensity"], np.float32)
    columns = dict(zip((field.name for field in parsed.type), parsed.flatten(), strict=True))
    no_loss = "noloss" if writing.format in ("diann", "spectronaut") else ""
    for role, default in (("loss", no_loss), ("fragment_charge", "1")):
        columns[role] = pc.if_else(pc.equal(columns[role], ""), default, columns[role])
    ions = pc.binary_join_element_wise(*columns.values(), " ").dictionary_encode().indices.fill_null(-1).to_numpy()
    rows = ragged.row_of_value(offsets)
    by_height = np.argsort(-intensity, kind="stable")
    kept = np.sort(by_height[np.unique((rows << 32 | ions + 1)[by_height], return_index=True)[1]])
    kept = kept[ions[kept] >= 0]
    counts = np.bincount(rows[kept], minlength=len(batch))
    writing.losses["peaks that are not fragments of the peptide"] += int((counts < np.diff(offsets)).sum())
    writing.losses["a spectrum with no fragment at all"] += (bare := int((counts == 0).sum()))
    writing.left_out += bare
    columns = {role: column.take(kept) for role, column in columns.items()}
    if writing.format == "diann":
        columns |= _as_b_and_y(columns["type"], columns["loss"])
    return rows[kept], columns | {name: number_texts(batch[name].flatten().take(kept)) for name in ("mz", "intensity")}


def _as_b_and_y(series: pa.Array, losses: pa.Array) -> dict[str, pa.Array]:
    """DIA-NN knows only these two series. An a ion is a b ion less CO; the others get its loss `unknown`."""
    less_co = pc.and_(pc.equal(series, "a"), pc.equal(losses, "noloss"))
    losses = pc.if_else(pc.is_in(series, pa.array(["b", "y"])), losses, pc.if_else(less_co, "CO", "unknown"))
    return {"type": pc.if_else(pc.is_in(series, pa.array(["a", "b", "c"])), "b", "y"), "loss": losses}


def _precursor(row: Row, number: int, writing: Writing) -> dict[str, object]:
    peptide = _spelled(row["parsed"], writing.format)
    if row["parsed"].modifications and Spellings().peptide(peptide) != row["parsed"]:
        writing.losses[INEXACT_MODIFICATIONS] += 1
    proteins = ";".join(row["proteins"] or ())
    unknown = -1 if writing.format == "openswath" else ""
    mobility = row["ion_mobility"] or unknown or 0
    if row["ion_mobility"] and (row["mobility_unit"] or unit_by_size(mobility)) != INVERSE_MOBILITY:
        mobility = ""
        writing.losses["an ion mobility that is no 1/K0"] += 1
    return {
        "group": f"{'DECOY_' * row['is_decoy']}{number}_{row['sequence']}_{row['charge']}",
        "peptide": peptide,
        "sequence": row["sequence"],
        "charge": row["charge"],
        "precursor": f"{row['precursor_mz']:.6f}",
        "time": row["retention_time"] or 0,
        "mobility": mobility,
        "energy": f"{row['collision_energy']:.7g}" if row["collision_energy"] else unknown,
        # A spreadsheet would run a cell that starts like a formula.
        "proteins": no_formula(proteins),
        "genes": no_formula(";".join(row["genes"] or ())),
        "decoy": int(row["is_decoy"]),
        "scale": "none" if row["retention_time"] is None else row["rt_scale"] or "unknown",
        "class": row["instrument_class"],
        "origin": row["origin"],
    }


def _cell(value: object, separator: str) -> str:
    text = one_line(str(value))
    return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text


def _spelled(peptide: Peptide, tool: str) -> str:
    """`(UniMod:1)PEM(UniMod:35)K`, with a dot at a modified terminus for OpenMS; or Spectronaut's names."""
    parts = ["", *peptide.sequence, ""]
    for site, modification in peptide.modifications:
        if tool == "spectronaut":
            parts[site] += f"[{_spectronaut_name(modification, site, peptide.sequence)}]"
        else:
            parts[site] += f"(UniMod:{modification.accession})" if modification.accession else f"[{modification.name}]"
    if tool == "spectronaut":
        return f"_{''.join(parts)}_"
    start, end = "." * (tool != "diann" and bool(parts[0])), "." * (tool != "diann" and bool(parts[-1]))
    return start + "".join(parts[:-1]) + end + parts[-1]


def _spectronaut_name(modification: Modification, site: int, sequence: str) -> str:
    if not modification.accession or "pyro" in modification.name.lower():
        return modification.name
    if site == 0:
        return f"{modification.name} ({'Protein N-term' if modification.name == 'Acetyl' else 'N-term'})"
    place = "C-term" if site > len(sequence) else sequence[site - 1]
    names = {"Phospho": "Phospho (STY)", "Deamidated": "Deamidation (NQ)", "GG": "GlyGly (K)"}
    return names.get(modification.name, f"{modification.name} ({place})")
