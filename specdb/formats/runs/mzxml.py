"""mzXML 2 and 3 (Institute for Systems Biology)."""

import re
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from specdb.errors import input_error
from specdb.formats import source
from specdb.formats.runs import acquisition, arrays
from specdb.formats.runs.spectra import Chunk, Spectrum, chunks, number, whole_number
from specdb.paths import StrPath

_DURATION = re.compile(r"(-?)P(?:0+[YMD])*T?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+(?:[eE][-+]?\d+)?)S)?")
_METHODS = {
    "CID": "CID",
    "HCD": "HCD",
    "ETD": "ETD",
    "ECD": "ECD",
    "ETD+SA": "ETciD",
    "ETHCD": "EThcD",
    "PQD": "trap-CID",
}
_NUMBER_TYPES = {"32": ">f4", "64": ">f8"}


def read(path: StrPath) -> Iterator[Chunk]:
    return chunks(_spectra(path))


def _spectra(path: StrPath) -> Iterator[tuple[Spectrum, NDArray, NDArray]]:
    """Scans nest, so they close out of order. Their peaks come before their children, and so keep the order."""
    analyzers: dict[str | None, str | None] = {}
    found: dict[str, NDArray] = {}
    index, centroided, precursor = 0, False, None
    for element in source.xml_elements(path, "msInstrument", "dataProcessing", "precursorMz", "peaks"):
        try:
            if element.tag.endswith("msInstrument"):
                analyzers[element.get("msInstrumentID") or element.get("id")] = _analyzer(element)
                analyzers[None] = next(iter(analyzers.values())) if len(set(analyzers.values())) == 1 else None
            elif element.tag.endswith("dataProcessing"):
                centroided |= element.get("centroided") in ("1", "true")
            elif element.tag.endswith("precursorMz"):
                precursor = precursor or {**element.attrib, "mz": element.text}
            else:
                scan = element.getparent()
                spectrum = Spectrum(index, scan.sourceline, whole_number(scan.get("msLevel", "")))
                found |= _arrays(element, spectrum.level)
                if len(found) < 2:
                    continue
                if spectrum.level == 2:
                    spectrum.analyzer = analyzers.get(scan.get("msInstrumentID"))
                    _describe(spectrum, scan, precursor or {}, centroided)
                    _check_lengths(found, whole_number(scan.get("peaksCount", "-1")))
                yield spectrum, found["m/z"], found["intensity"]
                index, precursor, found = index + 1, None, {}
        except ValueError as error:
            raise input_error(path, str(error), at=f"line {element.sourceline}", fix="Convert the run again.") from None


def _analyzer(instrument: Any) -> str | None:
    said = {part.tag.rpartition("}")[2]: part.get("value", "") for part in instrument}
    analyzer, model = said.get("msMassAnalyzer", ""), said.get("msModel", "")
    # There is room for one analyzer only, and a hybrid's is often its quadrupole.
    return acquisition.analyzer_of_model(model) or acquisition.analyzer_named(analyzer)


def _arrays(peaks: Any, level: int) -> dict[str, NDArray]:
    """The m/z and the intensities, or the one of them that this element holds."""
    content = peaks.get("contentType") or peaks.get("pairOrder") or "m/z-int"
    if content == "m/z ruler":
        raise ValueError("its peaks are stored as an m/z ruler, which specdb does not read")
    if content not in ("m/z-int", "m/z", "intensity"):
        return {}
    values = arrays.NO_VALUES
    if level == 2:
        dtype, compression = _NUMBER_TYPES.get(peaks.get("precision", "32")), peaks.get("compressionType", "none")
        if dtype is None or compression not in ("none", "zlib"):
            raise ValueError("its peaks have a precision or a compression that mzXML does not define")
        values = arrays.values(arrays.unpack(peaks.text, compression == "zlib"), dtype)
    return {"m/z": values[0::2], "intensity": values[1::2]} if content == "m/z-int" else {content: values}


def _check_lengths(found: dict[str, NDArray], declared: int) -> None:
    mz, intensity = len(found["m/z"]), len(found["intensity"])
    if mz != intensity or mz < declared:
        raise ValueError(f"a scan declares {declared} peaks but holds {mz} m/z values and {intensity} intensities")


def _describe(spectrum: Spectrum, scan: Any, precursor: dict[str, str], centroided: bool) -> None:
    if scan.get("num"):
        spectrum.scan = whole_number(scan.get("num"))
        spectrum.native_id = f"scan={spectrum.scan}"
    if time := scan.get("retentionTime"):
        spectrum.retention_time = _minutes(time)
    if energy := scan.get("collisionEnergy"):
        spectrum.collision_energy = number(energy)
    if centroided or scan.get("centroided"):
        spectrum.is_profile = scan.get("centroided") in ("0", "false")
    spectrum.negative = scan.get("polarity") == "-"
    if precursor.get("mz"):
        spectrum.precursor_mz = number(precursor["mz"])
        if width := number(precursor.get("windowWideness") or "0"):
            spectrum.isolation_low = spectrum.precursor_mz - width / 2
            spectrum.isolation_high = spectrum.precursor_mz + width / 2
    charges = [precursor.get("precursorCharge", ""), *precursor.get("possibleCharges", "").split(",")]
    spectrum.charges = sorted({whole_number(charge) for charge in charges if charge.strip()} - {0})
    method = _METHODS.get(precursor.get("activationMethod", "").upper())
    acquisition.describe(
        spectrum, [method] if method else [], scan.get("filterLine"), by_default=not scan.get("msInstrumentID")
    )


def _minutes(duration: str) -> float:
    match = _DURATION.fullmatch(duration.strip())
    if not match:
        raise ValueError(f"cannot read the retention time {duration[:40]!r}")
    hours, minutes, seconds = (number(part or "0") for part in match.groups()[1:])
    return (-1 if match[1] else 1) * (60 * hours + minutes + seconds / 60)
