"""A spectrum's columns and attributes as the fields that `fields` reads back."""

from collections.abc import Sequence

from specdb.chem.mobility import DRIFT_TIME, FAIMS_VOLTAGE, INVERSE_MOBILITY
from specdb.formats.libraries.fields import names_a_predictor
from specdb.formats.libraries.mirrored import split_attributes
from specdb.formats.libraries.writing import Row, Writing
from specdb.formats.protein_lists import split_proteins
from specdb.formats.safe_text import one_line

# Other tools take IonMobility for a 1/K0.
_MIRRORED_KEYS = {"genes": "Genes", "ccs": "CCS", DRIFT_TIME: "DriftTime", FAIMS_VOLTAGE: "CompensationVoltage"}


def source_of(row: Row, held: dict[str, str]) -> str:
    """The name of a source file that `fields.note_source` reads back into the row's origin."""
    name = held.get("sourcefile") or "specdb"
    return "specdb predicted" if row["origin"] == "predicted" and not names_a_predictor(name) else name


def held_attributes(row: Row, writing: Writing, *names: str) -> dict[str, str]:
    """The attributes of these names, by their keys in small letters. Any other counts as lost."""
    attributes, wanted = {key.lower(): value for key, value in split_attributes(row)[0]}, set(map(str.lower, names))
    if attributes.keys() - wanted:
        writing.losses["source attributes"] += 1
    return {key: value for key, value in attributes.items() if key in wanted}


def mirrored_fields(row: Row, source_keys: dict[str, str]) -> dict[str, object]:
    """The columns that `mirrored` reads back, under the source's own key where that is a plain word."""
    keys = _MIRRORED_KEYS | {meaning: key for meaning, key in source_keys.items() if key.isidentifier()}
    unit = None if row["ion_mobility"] is None else row["mobility_unit"]
    fields = {
        keys.get(unit or "", "IonMobility"): row["ion_mobility"],
        "MobilityUnit": unit if unit == INVERSE_MOBILITY else None,
        keys["ccs"]: row["ccs"],
        keys["genes"]: ";".join(row["genes"] or ()) or None,
    }
    return fields | ({keys["is_proteotypic"]: int(row["is_proteotypic"])} if "is_proteotypic" in keys else {})


def fields_of(row: Row, reserved: Sequence[str], *, seconds: bool = False) -> dict[str, str]:
    """The fields that `fields.interpret` reads back into the row's columns and attributes, each fit for one line.

    An attribute whose key the format has `reserved`, or that would not read as a key, gets `Source_` before it.
    """
    time, scale = row["retention_time"], row["rt_scale"]
    if seconds and scale == "minutes" and time is not None:
        time, scale = round(time * 60, 6), "seconds"
    time_key = {"minutes": "RetentionTimeMins", "seconds": "RTINSECONDS", "irt": "iRT"}.get(scale, "RT")
    reported, (attributes, source_keys) = row["reported_mz"], split_attributes(row)
    columns = {
        "ReportedMz": reported if reported and abs(reported - row["precursor_mz"]) > 1e-6 else None,
        time_key: time,
        "Collision_energy": row["collision_energy"] and float(f"{row['collision_energy']:.7g}"),
        **mirrored_fields(row, source_keys),
        "Score": row["score"],
        "Protein": ";".join(row["proteins"] or ()) or None,
        "Nreps": row["replicates"] and f"{row['replicates']}/{row['replicates']}",
        "Fragmentation": row["fragmentation"],
        "Analyzer": row["analyzer"],
        "InstrumentClass": row["instrument_class"],
    }
    fields = {key: one_line(value) for key, value in columns.items() if value is not None}
    for key, value in attributes:
        name = one_line(key).replace("=", "_").strip()
        # Protein and Nreps are attributes only where they say more than their columns.
        clashes = name.lower() in reserved or (name in fields and name not in ("Protein", "Nreps"))
        if name == "Protein" and row["proteins"]:
            clashes |= split_proteins(value)[0] != row["proteins"]  # they have been mapped or mended since
        fields[f"Source_{name}" if clashes or not name[:1].isalpha() else name] = one_line(value)
    if row["origin"] == "predicted":
        fields["Origin" if "Spec" in fields else "Spec"] = "Predicted"
    if row["is_decoy"]:
        fields["Remark"] = "DECOY"
    return fields
