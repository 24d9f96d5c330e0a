"""Instrument classes: the groups of spectra that may share a consensus or a set of neighbors."""

from specdb.chem.tolerance import Tolerance

HCD = "hcd"  # beam-type collision: Orbitrap HCD, Q-TOF, timsTOF, triple quadrupole
ION_TRAP = "iontrap"  # resonance collision in an ion trap
ETD = "etd"  # electron transfer or capture
CLASSES = (HCD, ION_TRAP, ETD)

HIGH_RESOLUTION = Tolerance(ppm=20)
LOW_RESOLUTION = Tolerance(da=0.5)
LOW_RESOLUTION_ANALYZERS = ("iontrap", "quadrupole")
ANALYZERS = ("orbitrap", "fticr", "tof", "astral", *LOW_RESOLUTION_ANALYZERS)

# Resonance and beam-type collision are both "CID" to many writers, so that word alone settles nothing.
_CLASS_OF_FRAGMENTATION = {"HCD": HCD, "ETD": ETD, "ECD": ETD, "EThcD": ETD, "ETciD": ETD, "trap-CID": ION_TRAP}
FRAGMENTATIONS = ("CID", *_CLASS_OF_FRAGMENTATION)


def class_of(fragmentation: str | None, analyzer: str | None) -> str | None:
    """The class that follows from a file's metadata, if any does."""
    if fragmentation in _CLASS_OF_FRAGMENTATION:
        return _CLASS_OF_FRAGMENTATION[fragmentation]
    return {"iontrap": ION_TRAP, "tof": HCD, "astral": HCD, "quadrupole": HCD}.get(analyzer or "")
