"""The `Key=value` fields of text formats, under their many names, read into columns."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from specdb.chem import instruments, mobility
from specdb.errors import SpecdbError
from specdb.formats.fasta import is_decoy_accession
from specdb.formats.libraries.entries import Entry
from specdb.formats.libraries.mirrored import fill_columns
from specdb.formats.numbers import number_or_none as number
from specdb.formats.protein_lists import split_proteins

# A reader returns whether the columns now say all that the field did. If not, the field is also kept as an attribute.
_Reader = Callable[[Entry, str], bool]

# Most fields have few values, and a large library repeats them.
_remembered = lru_cache(maxsize=2**14)
_split_proteins = _remembered(split_proteins)
_is_decoy = _remembered(is_decoy_accession)

RT_SCALES = ("minutes", "irt", "unknown")
_MOBILITY_UNITS = {unit.lower(): unit for unit in mobility.UNITS} | {  # and Skyline's words
    "inverse_k0_vsec_per_cm2": mobility.INVERSE_MOBILITY,
    "drift_time_msec": mobility.DRIFT_TIME,
    "compensation_v": mobility.FAIMS_VOLTAGE,
}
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


def charge_of(text: object) -> int:
    """A charge written as `2`, `+2` or `2+`."""
    if not (match := _CHARGE.fullmatch(str(text).strip())):
        raise SpecdbError("it has no precursor charge" if text is None else f'"{str(text)[:40]}" is no positive charge')
    return int(match[1])


def set_charge(entry: Entry, candidates: Sequence[object]) -> None:
    """Of the charges that a file allows, take the one with which the peptide fits the precursor best."""
    charges = [charge_of(text) for text in candidates or [None]]
    peptide, reported = entry.peptide, entry.reported_mz
    if len(charges) == 1:
        entry.charge = charges[0]
    elif peptide and reported:
        entry.charge = min(charges, key=lambda charge: abs(peptide.mz(charge or 1) - reported))
    else:
        raise SpecdbError("it has several charges, and no precursor m/z to choose by")


def set_replicates(entry: Entry, count: object) -> None:
    entry.replicates = count if isinstance(count, int) and 0 < count < 2**31 else None


def set_proteins(entry: Entry, accessions: Iterable[str]) -> None:
    """An entry that only decoy proteins hold is a decoy."""
    entry.proteins = list(dict.fromkeys(filter(None, map(str.strip, accessions)))) or None
    entry.is_decoy |= bool(entry.proteins) and all(map(_is_decoy, entry.proteins or ()))


def set_instrument(entry: Entry, words: str) -> bool:
    """Take the fragmentation and the analyzer from free text. True if the text is just one of our own names."""
    fragmentation, analyzer = _instrument(words)
    entry.fragmentation, entry.analyzer = entry.fragmentation or fragmentation, entry.analyzer or analyzer
    return words in (entry.fragmentation, entry.analyzer)


@_remembered
def _instrument(words: str) -> list[str | None]:
    return [next((name for name, p in known if p.search(words)), None) for known in (_FRAGMENTATIONS, _ANALYZERS)]


@_remembered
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


def _precursor(entry: Entry, text: str) -> bool:
    value = number(text)
    if not value or value < 0:
        return False
    if entry.reported_mz is None:
        entry.reported_mz = value
        return True
    computed = entry.peptide.mz(entry.charge) if entry.peptide and entry.charge else 0.0
    return min(abs(value - entry.reported_mz), abs(value - computed)) < 0.01


def _time(scale: str, divisor: float = 1) -> _Reader:
    def read(entry: Entry, text: str) -> bool:
        if entry.retention_time is not None or (value := number(text)) is None:
            return False
        entry.retention_time, entry.rt_scale, entry.is_in_seconds = value / divisor, scale, divisor == 60
        return True

    return read


def read_protein(entry: Entry, text: str) -> bool:
    """Take accessions from `A;B`, from SpectraST's `2/A/B`, or from `A and its description`."""
    if entry.proteins:
        return False
    accessions, is_all = _split_proteins(text)
    set_proteins(entry, accessions)
    return is_all


def _other_protein(entry: Entry, text: str) -> bool:
    """The field stays an attribute too, since queries on format version 1 look for it there."""
    if text.lower() not in ("na", "nan", "none", "unknown"):
        read_protein(entry, text)
    return False


def _replicates(entry: Entry, text: str) -> bool:
    used, _, seen = text.partition("/")
    if entry.replicates or not (used.isdecimal() and len(used) < 10 and int(used)):
        return False
    entry.replicates = int(used)
    return seen in ("", used)


def _kind(entry: Entry, text: str) -> bool:
    entry.is_decoy |= "decoy" in text.lower()
    if names_a_predictor(text):
        entry.origin = "predicted"
    return text.lower() in ("predicted", "measured", "decoy")


def _predicted(entry: Entry, text: str) -> bool:
    entry.origin = "predicted"
    return False


def _decoy(entry: Entry, text: str) -> bool:
    entry.is_decoy |= is_true(text)
    return True


def _hcd(entry: Entry, text: str) -> bool:
    entry.fragmentation = entry.fragmentation or "HCD"
    return _numeric("collision_energy", positive=True)(entry, text)


def _inverse_mobility(entry: Entry, text: str) -> bool:
    if entry.ion_mobility in (None, number(text)) and number(text):
        entry.mobility_unit = mobility.INVERSE_MOBILITY
    return _numeric("ion_mobility")(entry, text)


def _mobility_unit(entry: Entry, text: str) -> bool:
    entry.mobility_unit = entry.mobility_unit or _MOBILITY_UNITS.get(text.lower())
    return text == entry.mobility_unit and entry.ion_mobility is not None


def _instrument_class(entry: Entry, text: str) -> bool:
    if text.lower() in instruments.CLASSES:
        entry.instrument_class = text.lower()
    return text.lower() in instruments.CLASSES


# Where a record has several fields for one column, the first here fills it and the others stay attributes.
_READERS: dict[str, _Reader] = {
    name: reader
    for names, reader in [
        ("reportedmz precursormz precursor_mz parent mz_exact", _precursor),
        ("retentiontimemins rtinminutes rtime rettime", _time("minutes")),
        ("rtinseconds", _time("minutes", 60)),
        ("irt normalizedretentiontime", _time("irt")),
        ("rt retentiontime retention_time", _time("unknown")),
        ("collision_energy collisionenergy nce ce", _numeric("collision_energy", positive=True)),
        ("hcd", _hcd),
        ("ionmobility ion_mobility", _numeric("ion_mobility")),
        ("1/k0", _inverse_mobility),
        ("mobilityunit ionmobilityunit ionmobilityunits", _mobility_unit),
        ("score", _numeric("score")),
        ("protein proteins", read_protein),
        ("protein_id protein_ids proteinid proteinids accession accessions protein_accession", _other_protein),
        ("proteinaccession uniprotid uniprotids uniprot_id uniprot_ids proteinname protein_name", _other_protein),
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
    attributes = entry.attributes
    for key, read in _readers_of(tuple(attributes)):
        if read(entry, attributes[key]):
            del attributes[key]
    fill_columns(entry)


@lru_cache(maxsize=256)
def _readers_of(keys: tuple[str, ...]) -> list[tuple[str, _Reader]]:
    known = sorted((_RANKS[name], name, key) for key in keys if (name := key.lower()) in _RANKS)
    return [(key, _READERS[name]) for _, name, key in known]


def note_source(entry: Entry) -> None:
    """Take the origin from the name of the source file, the only place that blib and dlib have for it."""
    name = entry.attributes.get("sourcefile", "")
    if names_a_predictor(name) and not re.search(r"(?i)\.(raw|d|wiff|mzx?ml|mgf|dat|dia)$", name):
        entry.origin = "predicted"
    if name in ("specdb", "specdb predicted"):
        del entry.attributes["sourcefile"]
    for flank in ("prevaa", "nextaa"):
        if flank in entry.attributes:
            entry.attributes[flank[:4] + "AA"] = entry.attributes.pop(flank)
