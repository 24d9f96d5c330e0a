"""How a spectrum was acquired, from the words that runs use for it."""

import re
from collections.abc import Collection
from functools import lru_cache

from specdb.formats.runs.spectra import Spectrum

_FILTER_ANALYZERS = {"FTMS": "orbitrap", "ITMS": "iontrap", "ASTMS": "astral", "TOFMS": "tof", "TQMS": "quadrupole"}
_FILTER_ANALYZER = re.compile(rf"\b({'|'.join(_FILTER_ANALYZERS)})\b")
_FILTER_ACTIVATION = re.compile(r"@([a-z]+)(\d{1,4}(?:\.\d+)?)?")
_FILTER_PRECURSOR = re.compile(r" (\d{1,6}(?:\.\d+)?)@")
_FILTER_VOLTAGE = re.compile(r" cv=(-?\d{1,4}(?:\.\d+)?)")
_FILTER_MODE = re.compile(r"(?:^| )[-+] ([cp]) ")
# In a Thermo filter, "cid" is resonance collision in the ion trap, whichever analyzer reads the fragments.
_FILTER_METHODS = {"cid": "trap-CID", "pqd": "trap-CID", "hcd": "HCD", "etd": "ETD", "ecd": "ECD"}
_METHOD_NAMES = {
    "CID": "CID", "HCD": "HCD", "PQD": "trap-CID", "ETD": "ETD", "ECD": "ECD", "EAD": "ECD",
    "ETHCD": "EThcD", "ETCID": "ETciD", "ETD+SA": "ETciD",
}  # fmt: skip
# The first that matches wins, so "quadrupole ion trap" is a trap.
_ANALYZER_WORDS = {
    "astral": r"astral|asymmetric track",
    "orbitrap": r"orbitrap|^ftms$",
    "fticr": r"cyclotron|ft.?icr",
    "tof": r"time.of.flight|tof",
    "iontrap": r"trap|^itms$",
    "quadrupole": r"quadrupole",
}
# Models with one analyzer for fragments. A hybrid's name does not say which of its analyzers was used.
_MODEL_WORDS = {
    "orbitrap": r"exactive|exploris|excedion",
    "tof": r"tof|time.of.flight|qstar|synapt|maxis|impact|^tims|^compact|cyclic|\bmrt\b|flex\b",
    "iontrap": r"^(lcq|ltq|velos)(?!.*(orbitrap|ft))|amazon|esquire|^hct|stellar|^lxq|ion trap",
}
_SCAN_IN_ID = re.compile(r"(?:(?:.* )?scan(?:Id)?=|spectrum=)(\d{1,15})\b|(\d{1,15})$")


def describe(
    spectrum: Spectrum, methods: Collection[str], thermo_filter: str | None, *, by_default: bool = False
) -> None:
    """Set the fragmentation from the activation methods, and let a Thermo filter string correct the rest.

    Converters often give every scan of a hybrid instrument its first analyzer, while the filter is the scan's own.
    So an analyzer that a spectrum has only `by_default` is dropped where an ion trap may have read the fragments.
    """
    if thermo_filter:
        if found := _FILTER_ANALYZER.search(thermo_filter):
            analyzer = _FILTER_ANALYZERS[found[1]]
            if (analyzer, spectrum.analyzer) != ("orbitrap", "fticr"):
                spectrum.analyzer = analyzer
        if steps := _FILTER_ACTIVATION.findall(thermo_filter):
            methods = {*methods, *(_FILTER_METHODS.get(name, "") for name, _ in steps)}
            if spectrum.collision_energy is None and steps[-1][1] and steps[-1][0] in ("cid", "hcd"):
                spectrum.collision_energy = float(steps[-1][1])
        if spectrum.is_profile is None and (mode := _FILTER_MODE.search(thermo_filter)):
            spectrum.is_profile = mode[1] == "p"
        if spectrum.faims_voltage is None and (voltage := _FILTER_VOLTAGE.search(thermo_filter)):
            spectrum.faims_voltage = float(voltage[1])
    spectrum.fragmentation = _fragmentation(frozenset(methods))
    unsure = by_default and not thermo_filter and spectrum.level > 1
    if unsure and spectrum.analyzer in ("orbitrap", "fticr") and "HCD" not in methods:
        spectrum.analyzer = None


@lru_cache(maxsize=64)
def _fragmentation(methods: frozenset[str]) -> str | None:
    if "ETD" in methods and "HCD" in methods:
        return "EThcD"
    if "ETD" in methods and methods & {"CID", "trap-CID"}:
        return "ETciD"
    return next((m for m in ("EThcD", "ETciD", "ETD", "ECD", "HCD", "trap-CID", "CID") if m in methods), None)


def filter_precursors(thermo_filter: str) -> list[str]:
    """Each m/z that a filter string isolates, once and as it is written."""
    return list(dict.fromkeys(_FILTER_PRECURSOR.findall(thermo_filter)))


def methods_named(name: str) -> list[str]:
    """The activation method that a short name such as "EThcD" means, if it is known."""
    return [_METHOD_NAMES[name.upper()]] if name.upper() in _METHOD_NAMES else []


def analyzer_named(name: str) -> str | None:
    """The analyzer that a term such as "radial ejection linear ion trap" means."""
    return next((analyzer for analyzer, words in _ANALYZER_WORDS.items() if re.search(words, name, re.I)), None)


def analyzer_of_model(name: str) -> str | None:
    """The analyzer of an instrument model, if it has only one."""
    return next((analyzer for analyzer, words in _MODEL_WORDS.items() if re.search(words, name, re.I)), None)


def scan_in_id(native_id: str) -> int | None:
    """The scan number in a native id, if it holds one."""
    if native_id.startswith(("function=", "frame=", "jobRun=")):  # these count afresh in each function, frame or spot
        return None
    match = _SCAN_IN_ID.match(native_id)
    return int(match[1] or match[2]) if match else None
