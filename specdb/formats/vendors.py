"""The instruments' own formats: which one a path is, and the command that converts it to centroided mzML."""

from pathlib import Path
from typing import NamedTuple

THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
TIMSTOF_FILES = "analysis.tdf", "analysis.tdf_bin"

_VENDOR_PEAKS = '--filter "peakPicking vendor msLevel=1-"'
_OWN_PEAKS = '--filter "peakPicking cwt msLevel=1-"'  # where the vendor's library may pick none
_COMBINED = "--combineIonMobilitySpectra"  # or else each mobility scan becomes a spectrum


class Vendor(NamedTuple):
    description: str  # reads after "it is"
    options: str  # of msconvert
    note: str = ""

    def conversion(self, path: Path) -> str:
        """To be read after "convert it to mzML with"."""
        return f'ProteoWizard: msconvert "{path.name}" --mzML {self.options}{self.note and f" ({self.note})"}'


_LOCK_MASS = 'for a lock mass, put --filter "lockmassRefiner mz=M tol=0.5" first, with its m/z as M'
THERMO = Vendor("a Thermo raw file", _VENDOR_PEAKS, "or use ThermoRawFileParser")
TIMSTOF = Vendor("a Bruker timsTOF folder", _COMBINED)
_BRUKER = Vendor("Bruker raw data", _VENDOR_PEAKS)
_SCIEX = Vendor("a SCIEX raw file", _VENDOR_PEAKS, "keep its .wiff.scan file beside it")
# By a folder's suffix, the first whose pattern it holds.
_FOLDERS = {
    ".d": {
        "analysis.tdf*": TIMSTOF,
        "analysis.*": _BRUKER,
        "AcqData/IMSFrame.bin": Vendor("an Agilent ion mobility folder", f"{_COMBINED} {_OWN_PEAKS}"),
        "AcqData": Vendor("an Agilent raw data folder", _VENDOR_PEAKS),
        "": Vendor("a Bruker or Agilent raw data folder", _VENDOR_PEAKS, f"for a timsTOF, add {_COMBINED}"),
    },
    ".raw": {
        "*.cdt": Vendor("a Waters ion mobility folder", f"{_COMBINED} {_OWN_PEAKS}", _LOCK_MASS),
        "": Vendor("a Waters raw data folder", _OWN_PEAKS, _LOCK_MASS),
    },
}
_IN_FOLDERS = {".tdf": TIMSTOF, ".tdf_bin": TIMSTOF} | dict.fromkeys((".tsf", ".tsf_bin", ".baf", ".yep"), _BRUKER)
_FILES = {".wiff": _SCIEX, ".wiff2": _SCIEX, ".lcd": Vendor("a Shimadzu raw file", _VENDOR_PEAKS)}


def is_timstof(path: Path) -> bool:
    return path.is_dir() and (path / TIMSTOF_FILES[0]).is_file()


def vendor_of(path: Path) -> tuple[Vendor, Path] | None:
    """The format that a path has by its name, and the file or folder that a converter takes for it."""
    suffix = path.suffix.lower()
    if path.is_dir():
        kinds = _FOLDERS.get(suffix, {}).items()
        return next(((vendor, path) for held, vendor in kinds if not held or any(path.glob(held))), None)
    if suffix in _IN_FOLDERS:
        return _IN_FOLDERS[suffix], path.absolute().parent
    whole = path.with_suffix("") if suffix == ".scan" else path
    return (_FILES[whole.suffix.lower()], whole) if whole.suffix.lower() in _FILES else None
