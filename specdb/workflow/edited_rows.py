"""The rows of an UPDATE or an INSERT: checked as an import checks a file's, and given what follows from them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from difflib import get_close_matches
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.arrays.tables import with_columns
from specdb.chem import instruments, mobility
from specdb.chem.masses import PROTON, mz_of
from specdb.errors import SpecdbError
from specdb.formats.libraries.fields import RT_SCALES
from specdb.formats.libraries.inference import infer_class
from specdb.formats.libraries.labels import flat_labels
from specdb.formats.libraries.mirrored import meaning_of
from specdb.formats.libraries.reader import disagreeing
from specdb.formats.modifications import UnknownModification
from specdb.formats.peaks import checked_peaks
from specdb.formats.safe_text import printable
from specdb.formats.spellings import Spellings
from specdb.store import engine
from specdb.store.edited import TIME_SET
from specdb.store.schema import ION, conform
from specdb.system.progress import log

Mask = NDArray[np.bool_]

ION_COLUMNS = ION.split(", ")

_FROM_FASTA = "It follows from the proteins: map a FASTA file with `specdb proteins`, or set reported_proteins."
_PROVENANCE = "It says where the spectrum came from. Put a note into attributes."
_DERIVED = {
    "sequence": "Set peptide, and it follows.",
    "precursor_mz": "It follows from peptide and charge. For the m/z that was measured, set reported_mz.",
    "irt": "Set retention_time, and it follows. For a time on the iRT scale, set rt_scale = 'irt' too.",
    "is_proteotypic": _FROM_FASTA,
    "is_contaminant": _FROM_FASTA,
    **dict.fromkeys(("source_id", "source_record", "method"), _PROVENANCE),
}
_REPORTED = {"proteins": "reported_proteins", "genes": "reported_genes"}
_CHOICES = {
    "instrument_class": instruments.CLASSES,
    "fragmentation": instruments.FRAGMENTATIONS,
    "analyzer": instruments.ANALYZERS,
    "rt_scale": RT_SCALES,
    "mobility_unit": mobility.UNITS,
}
_RANGES: dict[str, tuple[Callable[[NDArray], Mask], str]] = {
    **dict.fromkeys(("retention_time", "irt", "collision_energy", "ion_mobility", "score"), (np.isfinite, "finite")),
    **dict.fromkeys(("reported_mz", "ccs", "replicates"), (lambda x: np.isfinite(x) & (x > 0), "finite and above 0")),
    **dict.fromkeys(("quality", "q_value"), (lambda x: (x >= 0) & (x <= 1), "from 0 to 1")),
}
_DISAGREEING = (
    "have a reported_mz that disagrees with their peptide and charge. A modification or the charge may be wrong"
)
_REMAPPED = (
    "have new times, and their irt is from the old maps. If a whole run's times have changed, run `specdb align`"
)
_MANY_TIMES = 10


def check_assigned(table: str, names: Sequence[str], columns: Sequence[str]) -> None:
    """Refuse an UPDATE of columns that cannot be set."""
    for name in names:
        if name not in columns:
            fix = "".join(f" Did you mean {close}?" for close in get_close_matches(name, columns, 1))
            raise SpecdbError(f'{table} has no column "{name}".{fix} Notes go into attributes, or a table of your own.')
        if name in _DERIVED:
            raise SpecdbError(f"{name} cannot be set. {_DERIVED[name]}")
    if twice := [name for name, count in Counter(_REPORTED.get(name, name) for name in names).items() if count > 1]:
        raise SpecdbError(f"{twice[0]} is set twice. Set it once.")


def differs(old: pa.Table, new: pa.Table, names: Sequence[str]) -> Mask:
    """Which rows differ in any of these columns. Arrow compares no lists."""
    if not (names := [name for name in names if not old[name].equals(new[name])]):
        return np.zeros(len(old), bool)
    both = pa.table({f"{side}_{name}": rows[name] for side, rows in (("a", old), ("b", new)) for name in names})
    with engine.shared().cursor() as cursor:
        found = cursor.from_arrow(both).project(" OR ".join(f"a_{name} IS DISTINCT FROM b_{name}" for name in names))
        return ragged.numbers(found.to_arrow_table()[0], bool)


class RowChecker:
    """Follows one statement, and gathers what to tell the user. A bad row raises."""

    def __init__(self) -> None:
        self._spellings = Spellings()
        self._assigned: list[str] = []
        self._notes: dict[str, None] = {}
        self._disagreeing = self._remapped = 0

    def assigned_among(self, names: Iterable[str]) -> list[str]:
        """Those of the columns that the UPDATE sets."""
        return [name for name in names if name in self._assigned]

    def report(self) -> None:
        for note in self._notes:
            log.info(note)
        if self._disagreeing:
            log.warning(f"{self._disagreeing:,} spectra {_DISAGREEING}.")
        if self._remapped >= _MANY_TIMES:
            log.warning(f"{self._remapped:,} spectra {_REMAPPED}.")

    def updated(self, old: pa.Table, values: pa.Table) -> pa.Table:
        """Rows with new values in some columns. What those outdate is null, for `derive` to fill."""
        for name in _REPORTED.keys() & values.column_names:
            self._notes[
                f"{name} is derived, so {_REPORTED[name]} was set. It also holds those that the library's FASTA files "
                "and its other spectra give for the sequence."
            ] = None
        self._assigned = [_REPORTED.get(name, name) for name in values.column_names]
        new = conform(with_columns(old, **dict(zip(self._assigned, values.columns, strict=True))), old.schema)
        changed = {name: differs(old, new, [name]) for name in self._assigned}
        new = self._checked(new, changed, lambda row: f"{_ion(old, row)} at {old['source_record'][row]}")
        moved = differs(old, new, ["peptide", "charge"])
        resequenced = ragged.numbers(pc.not_equal(*(_as_leucine(rows["sequence"]) for rows in (old, new))), bool)
        drifted = differs(old, new, ["ion_mobility", "mobility_unit"])
        has_own_ccs = ~_is(new["mobility_unit"], mobility.INVERSE_MOBILITY) | _is_null(new["ion_mobility"])
        outdated = {
            "annotations": moved | changed.get("mz", False),
            "irt": differs(old, new, [name for name in ("retention_time", "rt_scale", "run") if name in changed]),
            "ccs": drifted | (moved & ~has_own_ccs),
            "mobility_unit": drifted & _is_null(new["ion_mobility"]),
            **dict.fromkeys((*_REPORTED.values(), *_REPORTED, "is_proteotypic", "is_contaminant"), resequenced),
        }
        cleared = {name: _null_where(new[name], mask) for name, mask in outdated.items() if name not in changed}
        retimed = differs(old, new, ["retention_time", "rt_scale"])
        self._remapped += int(
            (retimed & _is_true(pc.equal(old["rt_scale"], new["rt_scale"])) & ~_is_null(old["irt"])).sum()
        )
        has_set_time = ~_is_null(old["method"]) & (
            retimed | ~_is_null(pc.map_lookup(old["attributes"], TIME_SET, "first"))
        )
        # A source that gave its times as iRT has no map to apply.
        is_own_irt = _is(new["rt_scale"], "irt") & (
            has_set_time | _is_true(pc.equal(old["irt"], old["retention_time"]))
        )
        cleared["irt"] = pc.if_else(is_own_irt, new["retention_time"], cleared["irt"])
        new = conform(with_columns(new, **cleared), old.schema)
        self._disagreeing += len(disagreeing(new.filter(moved)))
        mirrored = {
            "genes": resequenced | differs(old, new, ["reported_genes"]),
            "is_proteotypic": resequenced,
            "ccs": differs(old, new, ["ccs"]),
            **dict.fromkeys(("mobility_unit", *mobility.UNITS), drifted),
        }
        attributes = _marked(_without(new["attributes"], mirrored), TIME_SET, has_set_time)
        return conform(with_columns(new, attributes=attributes), old.schema)

    def inserted(self, pieces: Iterable[pa.Table], source_id: str, classes: Sequence[str]) -> Iterator[pa.Table]:
        """New rows of a source. Derived columns are taken as what it reports, so that `SELECT *` will do.

        `classes` are the instrument classes that the library has.
        """
        first, assumed = 1, None
        for rows in pieces:
            records = pa.array([f"row {number}" for number in range(first, first + len(rows))])
            first += len(rows)
            has_only_irt = pc.and_(rows["retention_time"].is_null(), rows["irt"].is_valid())
            given = {
                "reported_mz": pc.coalesce(rows["reported_mz"], rows["precursor_mz"]),
                "retention_time": pc.coalesce(rows["retention_time"], rows["irt"]),
                "rt_scale": pc.if_else(has_only_irt, "irt", rows["rt_scale"]),
                "instrument_class": _stated_classes(rows),
                **{reported: pc.coalesce(rows[reported], rows[name]) for name, reported in _REPORTED.items()},
            }
            own = {"source_id": pa.repeat(source_id, len(rows)), "source_record": records}
            derived = ["method", "is_proteotypic", "is_contaminant", *_REPORTED]
            new = conform(with_columns(rows.drop_columns(derived), **given, **own), rows.schema)
            unstated = _is_null(new["instrument_class"])
            changed = dict.fromkeys(new.column_names, np.ones(len(new), bool)) | {"instrument_class": ~unstated}
            new = self._checked(new, changed, partial(_inserted_row, new))
            if unstated.any():
                assumed = assumed or self._assumed_class(new.filter(unstated), classes)
                new = with_columns(new, instrument_class=new["instrument_class"].fill_null(assumed))
            self._disagreeing += len(disagreeing(new))
            yield new

    def _assumed_class(self, rows: pa.Table, classes: Sequence[str]) -> str:
        found, reason = classes[0] if classes else "", "the library has no other class"
        if len(classes) != 1:
            found, reason = infer_class(rows.combine_chunks().to_batches()[0])
        self._notes[f"Rows without an instrument_class are taken as {found}: {reason}."] = None
        return found

    def _checked(self, rows: pa.Table, changed: dict[str, Mask], name_of: Callable[[int], str]) -> pa.Table:
        """Only the `changed` cells are judged, so that an old oddity does not stand in the way of an edit."""

        def refuse(row: int, cause: str) -> SpecdbError:
            return SpecdbError(printable(f"{name_of(row)}: {cause.rstrip('.')}."))

        for name, mask in changed.items():
            if len(bad := np.flatnonzero(mask & ~(allowed := _allowed(name, rows[name]))[0])):
                raise refuse(int(bad[0]), f"its {name} is {_shown(rows[name][bad[0]])}, and must be {allowed[1]}")
        columns: dict[str, object] = {}
        if changed.keys() & {"peptide", "charge"}:
            columns |= self._precursors(rows, refuse)
        if changed.keys() & {"mz", "intensity", "annotations"}:
            # Labels that an UPDATE leaves as they were do not fit other m/z.
            is_kept = changed["mz"] if "mz" in changed and "annotations" not in changed else np.zeros(len(rows), bool)
            columns |= _peaks(rows, _null_where(rows["annotations"], is_kept), refuse)
        for name in changed.keys() & _REPORTED.values():
            columns[name] = _names(rows[name])
        if changed.keys() & {"retention_time", "rt_scale"}:
            columns["rt_scale"] = _null_where(rows["rt_scale"].fill_null("unknown"), _is_null(rows["retention_time"]))
        if changed.keys() & {"ion_mobility", "mobility_unit"}:
            is_unsigned = ~_is_null(rows["mobility_unit"]) & ~_is(rows["mobility_unit"], mobility.FAIMS_VOLTAGE)
            is_new = changed.get("ion_mobility", False) | changed.get("mobility_unit", False)
            if (is_bad := is_new & is_unsigned & _is_true(pc.less(rows["ion_mobility"], 0))).any():
                raise refuse(int(is_bad.argmax()), "its ion_mobility is negative, so its mobility_unit must be 'V'")
        if "attributes" in changed:
            columns["attributes"] = _without(rows["attributes"], {})
        return conform(with_columns(rows, **columns), rows.schema)

    def _precursors(self, rows: pa.Table, refuse: Callable[[int, str], SpecdbError]) -> dict[str, object]:
        texts = ragged.whole(rows["peptide"]).dictionary_encode()
        which, peptides = ragged.numbers(texts.indices, np.int64), []
        for number, text in enumerate(texts.dictionary.to_pylist()):
            try:
                peptides.append(self._spellings.exact(text))
            except SpecdbError as error:
                cause = error.cause if isinstance(error, UnknownModification) else error  # there is no --mod here
                fix = "Write a peptide as PEPM[Oxidation]K, with Unimod names or masses."
                raise refuse(int((which == number).argmax()), f"{str(cause).rstrip('.')}. {fix}") from error
        mz = mz_of(np.array([peptide.mass for peptide in peptides])[which], ragged.numbers(rows["charge"], np.float64))
        if len(bad := np.flatnonzero(mz <= PROTON)):
            raise refuse(int(bad[0]), "its modifications leave the peptide no mass")
        return {
            "peptide": pa.array(list(map(str, peptides))).take(which),
            "sequence": pa.array([peptide.sequence for peptide in peptides]).take(which),
            "precursor_mz": mz,
        }


def _allowed(name: str, column: pa.ChunkedArray) -> tuple[Mask, str]:
    """Which values of a column can be stored, and that in words."""
    is_null = _is_null(column)
    if name == "peptide":
        return ~is_null, "a peptide such as PEPM[Oxidation]K"
    if name == "charge":
        charges = ragged.numbers(column, np.float64)
        return (charges >= 1) & (charges <= limits.CHARGE), f"from 1 to {limits.CHARGE}"
    if name in _CHOICES:
        is_choice = ragged.numbers(pc.is_in(column, pa.array(_CHOICES[name])), bool)
        return is_choice | (is_null & (name != "instrument_class")), f"one of {', '.join(_CHOICES[name])}"
    if name in _RANGES:
        is_within, words = _RANGES[name]
        return is_null | is_within(ragged.numbers(column, np.float64)), words
    return np.ones(len(column), bool), ""


def _peaks(rows: pa.Table, labels: pa.Array, refuse: Callable[[int, str], SpecdbError]) -> dict[str, object]:
    (mz, offsets), (intensity, theirs) = (ragged.flatten(rows[name], np.float32) for name in ("mz", "intensity"))
    counts, label_counts = np.diff(offsets), ragged.numbers(labels.value_lengths().fill_null(0), np.int64)
    for is_bad, cause in (
        (counts != np.diff(theirs), "its lists of mz and intensity differ in length"),
        (counts == 0, "it has no peaks"),
        ((label_counts > 0) & (label_counts != counts), "it has more or fewer annotations than peaks"),
    ):
        if is_bad.any():
            raise refuse(int(is_bad.argmax()), cause)
    peaks = checked_peaks(mz, intensity, offsets, flat_labels(labels, counts).fill_null(""))
    if peaks.invalid:
        raise refuse(*min(peaks.invalid.items()))
    return {"mz": peaks.mz, "intensity": peaks.intensity, "annotations": _null_where(peaks.labels, label_counts == 0)}


def _stated_classes(rows: pa.Table) -> pa.Array:
    words = zip(*(rows[name].to_pylist() for name in ("instrument_class", "fragmentation", "analyzer")), strict=True)
    return pa.array([instruments.class_of(*rest) if said is None else said for said, *rest in words], pa.string())


def _names(column: pa.ChunkedArray) -> pa.Array:
    """Lists of names without blanks and repeats; null for an empty one."""
    tidy = ([*dict.fromkeys(filter(None, map(str.strip, filter(None, names or ()))))] for names in column.to_pylist())
    return pa.array([names or None for names in tidy], pa.list_(pa.string()))


def _without(attributes: pa.ChunkedArray, mirrored: dict[str, Mask]) -> pa.Array:
    """Attributes less those that restate a column, in the rows where that is outdated. An export falls back on them."""
    maps = ragged.whole(attributes)
    entries = maps.cast(pa.list_(pa.struct([maps.type.key_field, maps.type.item_field])))
    keys, texts = entries.flatten().flatten()
    rows = ragged.row_of_value(ragged.offsets_of(ragged.numbers(entries.value_lengths().fill_null(0), np.int64)))
    is_kept = np.ones(len(keys), bool)
    for key in keys.unique().to_pylist():
        if (meaning := meaning_of(key)) in mirrored:
            is_kept &= ~(_is(keys, key) & mirrored[meaning][rows])
    offsets = ragged.offsets_of(np.bincount(rows[is_kept], minlength=len(maps))).astype(np.int32)
    kept = keys.filter(is_kept), texts.filter(is_kept).fill_null("")
    return pa.MapArray.from_arrays(pa.array(offsets), *kept, mask=maps.is_null())


def _marked(attributes: pa.Array, key: str, mask: Mask) -> pa.Array | pa.ChunkedArray:
    if not mask.any():
        return attributes
    with engine.shared().cursor() as cursor:
        rows = cursor.from_arrow(pa.table({"attributes": attributes, "is_marked": mask}))
        marked = f"map_concat(coalesce(attributes, MAP {{}}), MAP {{'{key}': 'true'}})"
        return rows.project(f"CASE WHEN is_marked THEN {marked} ELSE attributes END").to_arrow_table()[0]


def _null_where(column: pa.Array | pa.ChunkedArray, mask: Mask) -> pa.Array:
    return ragged.whole(column).take(pa.array(np.arange(len(column)), mask=mask))


def _is_null(column: pa.ChunkedArray) -> Mask:
    return ragged.numbers(column.is_null(), bool)


def _is(column: pa.Array | pa.ChunkedArray, text: str) -> Mask:
    return _is_true(pc.equal(column, text))


def _is_true(column: pa.Array | pa.ChunkedArray) -> Mask:
    return ragged.numbers(column.fill_null(False), bool)


def _as_leucine(sequences: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring(sequences, "I", "L")


def _shown(value: pa.Scalar) -> str:
    return repr(value.as_py())[:60] if value.is_valid else "NULL"


def _ion(rows: pa.Table, row: int) -> str:
    return f"{rows['peptide'][row].as_py()!s:.80}/{rows['charge'][row]}"


def _inserted_row(rows: pa.Table, row: int) -> str:
    return f"{rows['source_record'][row]}" + (f" ({_ion(rows, row)})" if rows["peptide"][row].is_valid else "")
