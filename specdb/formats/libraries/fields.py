"""The `Key=value` fields of text formats, under their many names, to columns and back."""

import math
import re
import statistics
from collections.abc import Callable
from typing import Any

from specdb.chem import instruments
from specdb.errors import SpecdbError
from specdb.formats.fasta import is_decoy_accession
from specdb.formats.libraries.entries import Entry

# A reader returns whether the columns now say all that the field did. If not, the field is also kept as an attribute.
_Reader = Callable[[Entry, str], bool]

_LEADING_NUMBER = re.compile(r"[+-]?[0-9]*[.,]?[0-9]+(?:[eE][+-]?[0-9]+)?")
_CHARGE = re.compile(r"\+?([0-9]{1,4})(?:[.,]0*)?\+?")
_PREDICTORS = re.compile(r"predict|prosit|pdeep|ms2pip|peptdeep|in.?silico", re.IGNORECASE)
_FRAGMENTATION_WORDS = {
    "EThcD": r"ethcd", "ETciD": r"etcid", "ETD": r"\betd|electron transfer", "ECD": r"\becd|electron capture",
    "HCD": r"\bhcd|beam.type|higher.energy", "trap-CID": r"trap.(cid|type)|@cid", "CID": r"\bcid|collision.induced",
}  # fmt: skip
_ANALYZER_WORDS = {
    "astral": r"astral", "orbitrap": r"orbi|exactive|exploris|^ftms", "fticr": r"ft.?icr", "tof": r"tof|time.of.flight",
    "iontrap": r"^(\d+/)?it\b|^itms|ion.?trap|^l[tc]q$", "quadrupole": r"^quadrupole$|qqq",
}  # fmt: skip
_FRAGMENTATIONS, _ANALYZERS = (
    [(name, re.compile(pattern, re.IGNORECASE)) for name, pattern in words.items()]
    for words in (_FRAGMENTATION_WORDS, _ANALYZER_WORDS)
)


def number(text: object) -> float | None:
    """A finite number, with a decimal point or comma; None for anything else."""
    try:
        value = float(text.replace(",", ".") if isinstance(text, str) else text)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def charge_of(text: object) -> int:
    """A charge written as `2`, `+2` or `2+`."""
    if not (match := _CHARGE.fullmatch(str(text).strip())):
        raise SpecdbError(f'"{str(text)[:40]}" is not one positive charge')
    return int(match[1])


def set_proteins(entry: Entry, accessions: list[str]) -> None:
    """An entry that only decoy proteins hold is a decoy."""
    entry.proteins = list(dict.fromkeys(filter(None, map(str.strip, accessions)))) or None
    entry.is_decoy |= bool(entry.proteins) and all(map(is_decoy_accession, entry.proteins or ()))


def set_instrument(entry: Entry, words: str) -> bool:
    """Take the fragmentation and the analyzer from free text. True if the text is just one of our own names."""
    entry.fragmentation = entry.fragmentation or next((n for n, p in _FRAGMENTATIONS if p.search(words)), None)
    entry.analyzer = entry.analyzer or next((n for n, p in _ANALYZERS if p.search(words)), None)
    return words in (entry.fragmentation, entry.analyzer)


def names_a_predictor(text: str) -> bool:
    return bool(_PREDICTORS.search(text))


def is_true(text: object) -> bool:
    return str(text).lower() in ("1", "1.0", "true", "yes", "decoy")


def _numeric(column: str, *, positive: bool = False) -> _Reader:
    def read(entry: Entry, text: str) -> bool:
        match = _LEADING_NUMBER.match(text)
        value = number(match[0]) if match else None
        if value is None or getattr(entry, column) is not None or (positive and not 0 < value < 1e30):
            return False
        setattr(entry, column, value)
        return number(text) is not None

    return read


def _time(scale: str, divisor: float = 1) -> _Reader:
    def read(entry: Entry, text: str) -> bool:
        # SpectraST gives the median, the latest and the earliest, in an order that changed between versions.
        values = [number(part) for part in (text.split(",") if text.count(",") == 2 else [text])]
        if entry.retention_time is not None or None in values:
            return False
        entry.retention_time, entry.rt_scale = statistics.median(v or 0.0 for v in values) / divisor, scale
        return len(values) == 1

    return read


def _protein(entry: Entry, text: str) -> bool:
    if entry.proteins:
        return False
    accessions = re.sub(r"^([0-9]{1,3}/)+", "", text).split(None, 1)
    set_proteins(entry, re.split("[;/]", accessions[0]) if len(accessions) == 1 else re.split("; ?", text))
    if len(accessions) > 1 and any(" " in accession for accession in entry.proteins or ()):
        set_proteins(entry, accessions[:1])  # what follows is a description
        return False
    return True


def _replicates(entry: Entry, text: str) -> bool:
    used, _, seen = text.partition("/")
    if entry.replicates or not re.fullmatch("[1-9][0-9]{0,8}", used):
        return False
    entry.replicates = int(used)
    return seen in ("", used)


def _kind(entry: Entry, text: str) -> bool:
    entry.is_decoy |= "decoy" in text.lower()
    if names_a_predictor(text):
        entry.origin = "predicted"
    return text in ("Predicted", "DECOY")


def _predicted(entry: Entry, text: str) -> bool:
    entry.origin = "predicted"
    return False


def _decoy(entry: Entry, text: str) -> bool:
    entry.is_decoy |= is_true(text)
    return True


def _hcd(entry: Entry, text: str) -> bool:
    entry.fragmentation = entry.fragmentation or "HCD"
    return _numeric("collision_energy", positive=True)(entry, text)


def _instrument_class(entry: Entry, text: str) -> bool:
    if text.lower() in instruments.CLASSES:
        entry.instrument_class = text.lower()
    return text.lower() in instruments.CLASSES


# Where a record has several fields for one column, the first here fills it and the others stay attributes.
_READERS: dict[str, _Reader] = {
    name: reader
    for names, reader in [
        ("precursormz precursor_mz parent pepmass mz_exact", _numeric("reported_mz", positive=True)),
        ("retentiontimemins rtinminutes rtime rettime", _time("minutes")),
        ("rtinseconds", _time("minutes", 60)),
        ("irt normalizedretentiontime", _time("irt")),
        ("rt retentiontime retention_time", _time("unknown")),
        ("collision_energy collisionenergy nce ce", _numeric("collision_energy", positive=True)),
        ("hcd", _hcd),
        ("ionmobility ion_mobility 1/k0", _numeric("ion_mobility")),
        ("score", _numeric("score")),
        ("protein proteins", _protein),
        ("nreps", _replicates),
        ("fragmentation frag fragmentationmethod activation analyzer", set_instrument),
        ("filter inst instrument_type instrument source_instrument", set_instrument),
        ("instrumentclass", _instrument_class),
        ("spec remark origin", _kind),
        ("ms2pip_id", _predicted),
        ("decoy isdecoy is_decoy", _decoy),
    ]
    for name in names.split()
}
_RANKS = {name: rank for rank, name in enumerate(_READERS)}


def interpret(entry: Entry) -> None:
    """Move the attributes that have a column into it."""
    known = [(_RANKS[name], name, key) for key in entry.attributes if (name := key.lower()) in _RANKS]
    for _, name, key in sorted(known):
        if _READERS[name](entry, entry.attributes[key]):
            del entry.attributes[key]


def fields_of(row: dict[str, Any], *, seconds: bool = False) -> dict[str, str]:
    """The fields that `interpret` reads back into the row's columns and attributes, but for the precursor."""
    time, scale = row["retention_time"], row["rt_scale"]
    if seconds and scale == "minutes" and time is not None:
        time, scale = round(time * 60, 6), "seconds"
    time_key = {"minutes": "RetentionTimeMins", "seconds": "RTINSECONDS", "irt": "iRT"}.get(scale, "RT")
    columns = {
        time_key: time,
        "Collision_energy": row["collision_energy"] and float(f"{row['collision_energy']:.7g}"),
        "IonMobility": row["ion_mobility"],
        "Score": row["score"],
        "Protein": ";".join(row["proteins"] or ()) or None,
        "Nreps": row["replicates"] and f"{row['replicates']}/{row['replicates']}",
        "Fragmentation": row["fragmentation"],
        "Analyzer": row["analyzer"],
        "InstrumentClass": row["instrument_class"],
    }
    fields = {key: str(value) for key, value in columns.items() if value is not None} | dict(row["attributes"] or ())
    if row["origin"] == "predicted":
        fields["Origin" if "Spec" in fields else "Spec"] = "Predicted"
    if row["is_decoy"]:
        fields["Remark"] = "DECOY"
    return fields
