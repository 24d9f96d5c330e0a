"""mzXML 2 and 3 (Institute for Systems Biology)."""

import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from specdb.errors import SpecdbError, input_error
from specdb.formats import xml
from specdb.formats.numbers import number, whole_number
from specdb.formats.runs import acquisition, arrays
from specdb.formats.runs.spectra import SECONDS, Chunk, Spectrum, WithPeaks, chunks
from specdb.system.paths import StrPath

_DURATION = re.compile(r"(-?)P(?:0+[YMD])*T?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+(?:[eE][-+]?\d+)?)S)?")
_NUMBER_TYPES = {"32": ">f4", "64": ">f8"}


def read(path: StrPath, levels: Collection[int]) -> Iterator[Chunk]:
    return chunks(_spectra(path, levels))


@dataclass
class _Scan:
    """What has been read of a scan. Its attributes are copied, since the parser lets go of what it has passed."""

    element: Any
    attributes: dict[str, str]
    spectrum: Spectrum
    precursors: list[dict[str, str]] = field(default_factory=list)
    arrays: dict[str, NDArray] = field(default_factory=dict)


def _spectra(path: StrPath, levels: Collection[int]) -> Iterator[WithPeaks]:
    """Scans nest, and one is whole only after its children. So it is read from its own parts, which come first."""
    analyzers: dict[str | None, str | None] = {}
    indexes, centroided = itertools.count(), False
    scan: _Scan | None = None

    def refusal(error: ValueError, line: int) -> SpecdbError:
        return input_error(path, str(error), at=f"line {line}", fix="Convert the run again.")

    def note_fault(spectrum: Spectrum, error: ValueError, line: int) -> None:
        if spectrum.level != 1:
            raise refusal(error, line) from None
        spectrum.fault = spectrum.fault or str(error)

    def finished(scan: _Scan) -> WithPeaks:
        mz, intensity = (scan.arrays.get(name, arrays.NO_VALUES) for name in ("m/z", "intensity"))
        if scan.spectrum.level in levels:
            scan.spectrum.analyzer = analyzers.get(scan.attributes.get("msInstrumentID"))
            try:
                first, *others = scan.precursors or [{}]
                if others and scan.spectrum.level == 2:
                    scan.spectrum.others = [replace(scan.spectrum) for _ in others]
                for each, precursor in zip((scan.spectrum, *scan.spectrum.others), (first, *others), strict=False):
                    _describe(each, scan.attributes, precursor, centroided)
                _check_lengths(len(mz), len(intensity), whole_number(scan.attributes.get("peaksCount", "-1")))
            except ValueError as error:
                note_fault(scan.spectrum, error, scan.spectrum.line)
                mz = intensity = arrays.NO_VALUES
        return scan.spectrum, mz, intensity

    for element in xml.elements(path, "msInstrument", "dataProcessing", "scanOrigin", "precursorMz", "peaks"):
        try:
            if element.tag.endswith("msInstrument"):
                analyzers[element.get("msInstrumentID") or element.get("id")] = _analyzer(element)
                analyzers[None] = next(iter(analyzers.values())) if len(set(analyzers.values())) == 1 else None
            elif element.tag.endswith("dataProcessing"):
                centroided |= element.get("centroided") in ("1", "true")
            else:
                parent = element.getparent()
                if scan is None or scan.element is not parent:
                    if scan:
                        yield finished(scan)
                    level = whole_number(parent.get("msLevel", ""))
                    scan = _Scan(parent, dict(parent.attrib), Spectrum(next(indexes), parent.sourceline, level))
                if element.tag.endswith("scanOrigin"):  # Spectrum Mill's results know a scan only by its peak list
                    scan.spectrum.native_id = element.get("parentFileName")
                elif element.tag.endswith("precursorMz"):
                    scan.precursors.append({**element.attrib, "mz": element.text})
                else:
                    try:
                        scan.arrays = _arrays(element, scan.spectrum.level in levels) | scan.arrays
                    except ValueError as error:
                        note_fault(scan.spectrum, error, element.sourceline)
        except ValueError as error:
            raise refusal(error, element.sourceline) from None
    if scan:
        yield finished(scan)


def _analyzer(instrument: Any) -> str | None:
    said = {xml.local_name(part): part.get("value", "") for part in instrument}
    analyzer, model = said.get("msMassAnalyzer", ""), said.get("msModel", "")
    # There is room for one analyzer only, and a hybrid's is often its quadrupole.
    return acquisition.analyzer_of_model(model) or acquisition.analyzer_named(analyzer)


def _arrays(peaks: Any, wanted: bool) -> dict[str, NDArray]:
    """The m/z and the intensities, or the one of them that this element holds."""
    content = peaks.get("contentType") or peaks.get("pairOrder") or "m/z-int"
    if content == "m/z ruler":
        raise ValueError("its peaks are stored as an m/z ruler, which specdb does not read")
    if content not in ("m/z-int", "m/z", "intensity"):
        return {}
    values = arrays.NO_VALUES
    if wanted:
        dtype, compression = _NUMBER_TYPES.get(peaks.get("precision", "32")), peaks.get("compressionType", "none")
        if dtype is None or compression not in ("none", "zlib"):
            raise ValueError("its peaks have a precision or a compression that mzXML does not define")
        values = arrays.values(arrays.unpack(peaks.text, None if compression == "none" else compression), dtype)
    return {"m/z": values[0::2], "intensity": values[1::2]} if content == "m/z-int" else {content: values}


def _check_lengths(mz: int, intensity: int, declared: int) -> None:
    if mz != intensity or mz < declared:
        raise ValueError(f"a scan declares {declared} peaks but holds {mz} m/z values and {intensity} intensities")


def _describe(spectrum: Spectrum, scan: dict[str, str], precursor: dict[str, str], centroided: bool) -> None:
    if scan.get("num"):
        spectrum.scan = whole_number(scan["num"])
        spectrum.native_id = spectrum.native_id or f"scan={spectrum.scan}"
    if time := scan.get("retentionTime"):
        spectrum.retention_time, spectrum.time_unit = _minutes(time), SECONDS
    if energy := scan.get("collisionEnergy"):
        spectrum.collision_energy = number(energy)
    if centroided or scan.get("centroided"):
        spectrum.is_profile = scan.get("centroided") in ("0", "false")
    if voltage := scan.get("compensationVoltage"):
        spectrum.faims_voltage = number(voltage)
    spectrum.negative = scan.get("polarity") == "-"
    if precursor.get("mz"):
        spectrum.precursor_mz = number(precursor["mz"])
        if width := number(precursor.get("windowWideness") or "0"):
            spectrum.isolation_low = spectrum.precursor_mz - width / 2
            spectrum.isolation_high = spectrum.precursor_mz + width / 2
    charges = [precursor.get("precursorCharge", ""), *precursor.get("possibleCharges", "").split(",")]
    spectrum.charges = sorted({whole_number(charge) for charge in charges if charge.strip()} - {0})
    methods = acquisition.methods_named(precursor.get("activationMethod", ""))
    acquisition.describe(spectrum, methods, scan.get("filterLine"), by_default=not scan.get("msInstrumentID"))


def _minutes(duration: str) -> float | None:
    if duration == "PT-1S":  # no valid duration, but OpenMS's mark for an unknown time
        return None
    match = _DURATION.fullmatch(duration.strip())
    if not match:
        raise ValueError(f"cannot read the retention time {duration[:40]!r}")
    hours, minutes, seconds = (number(part or "0") for part in match.groups()[1:])
    return (-1 if match[1] else 1) * (60 * hours + minutes + seconds / 60)
