"""mzML 1.0 and 1.1 (HUPO-PSI). Terms are known by their accession, since their names change between versions."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

from specdb.chem.mobility import DRIFT_TIME, INVERSE_MOBILITY
from specdb.errors import input_error
from specdb.formats import xml
from specdb.formats.numbers import number, whole_number
from specdb.formats.runs import acquisition, arrays, mobility, mzml_arrays
from specdb.formats.runs.spectra import MINUTES, SECONDS, Chunk, Spectrum, WithPeaks, chunks
from specdb.system.paths import StrPath

Terms = dict[str, Any]  # the value of each term that is read, by accession

_LEVEL, _MS1, _CENTROID, _PROFILE, _NEGATIVE = "MS:1000511", "MS:1000579", "MS:1000127", "MS:1000128", "MS:1000129"
_TIME, _FILTER, _ENERGY, _NORMALIZED_ENERGY = "MS:1000016", "MS:1000512", "MS:1000045", "MS:1000138"
_SELECTED_MZ, _SELECTED_MZ_1_0, _CHARGE, _POSSIBLE_CHARGE = "MS:1000744", "MS:1000040", "MS:1000041", "MS:1000633"
_TARGET, _LOWER_OFFSET, _UPPER_OFFSET = "MS:1000827", "MS:1000828", "MS:1000829"
_WIDTH, _UPPER_LIMIT, _LOWER_LIMIT = "MS:1000023", "MS:1000793", "MS:1000794"  # obsolete, but still written
_INVERSE_MOBILITY, _DRIFT_TIME, _FAIMS_VOLTAGE = "MS:1002815", "MS:1002476", "MS:1001581"
_MZ_ARRAY, _INTENSITY_ARRAY = "MS:1000514", "MS:1000515"
_MOBILITY_ARRAYS = {  # with their units
    **dict.fromkeys(("MS:1003006", "MS:1003008", "MS:1003155"), INVERSE_MOBILITY),
    **dict.fromkeys(("MS:1002477", "MS:1003153", "MS:1003156"), DRIFT_TIME),
    **dict.fromkeys(("MS:1002816", "MS:1002893", "MS:1003007", "MS:1003154")),
}
_TIME_UNITS = {  # each with its length in minutes
    **dict.fromkeys(("UO:0000010", "MS:1000039", "second", "seconds"), (SECONDS, 1 / 60)),
    **dict.fromkeys(("UO:0000031", "MS:1000038", "minute", "minutes"), (MINUTES, 1.0)),
    **dict.fromkeys(("UO:0000028", "millisecond"), ("milliseconds", 1 / 60_000)),
    **dict.fromkeys(("UO:0000032", "hour"), ("hours", 60.0)),
}
_METHODS = {
    **dict.fromkeys(("MS:1000133", "MS:1000433", "MS:1002679"), "CID"),
    **dict.fromkeys(("MS:1000422", "MS:1002481", "MS:1002678"), "HCD"),
    **dict.fromkeys(("MS:1002472", "MS:1000599"), "trap-CID"),
    "MS:1000598": "ETD",
    **dict.fromkeys(("MS:1000250", "MS:1003294"), "ECD"),  # the second is EAD, which also gives c and z ions
    "MS:1002631": "EThcD",
    "MS:1003182": "ETciD",
}
_FLAGS = mzml_arrays.TERMS | {_MS1, _CENTROID, _PROFILE, _NEGATIVE, _MZ_ARRAY, _INTENSITY_ARRAY, *_METHODS}
_FLAGS |= _MOBILITY_ARRAYS.keys()
_READ = _FLAGS | {
    _LEVEL, _TIME, _FILTER, _ENERGY, _NORMALIZED_ENERGY, _SELECTED_MZ, _SELECTED_MZ_1_0, _CHARGE, _POSSIBLE_CHARGE,
    _TARGET, _LOWER_OFFSET, _UPPER_OFFSET, _WIDTH, _LOWER_LIMIT, _UPPER_LIMIT, _INVERSE_MOBILITY, _DRIFT_TIME,
    _FAIMS_VOLTAGE,
}  # fmt: skip
_ISOTOPE_REACH = 3.0  # m/z by which a monoisotopic precursor may lie outside its window
_TERMS_A_GROUP = 256  # each reference repeats them, as it would an entity
_PARTS = (
    "cvParam", "userParam", "referenceableParamGroupRef", "scan", "precursor", "selectedIon", "activation", "product",
    "binaryDataArray",
)  # fmt: skip


def read(path: StrPath, levels: Collection[int]) -> Iterator[Chunk]:
    return chunks(mobility.joined_scans(_spectra(path, levels)))


def _spectra(path: StrPath, levels: Collection[int]) -> Iterator[WithPeaks]:
    run, index = _Run(levels), 0
    for element in xml.elements(path, "spectrum", "referenceableParamGroup", "instrumentConfiguration"):
        try:
            if element.tag.endswith("spectrum"):
                yield run.spectrum(element, index)
                index += 1
            elif element.tag.endswith("Group"):
                run.add_group(element)
            else:
                run.add_configuration(element)
        except ValueError as error:
            at = f"line {element.sourceline} ({element.get('id', '')[:80]!r})"
            raise input_error(path, str(error), at=at, fix="Convert the run again.") from None


class _Run:
    """What a file defines once, and its spectra refer to."""

    def __init__(self, levels: Collection[int]) -> None:
        self._levels = levels
        self._groups: dict[str, list[Any]] = {}
        self._analyzers: dict[str | None, str | None] = {}
        self._tags: dict[str, str] = {}

    def add_group(self, element: Any) -> None:
        terms = list(element.iter("{*}cvParam"))
        if len(terms) > _TERMS_A_GROUP:
            raise ValueError(f"a parameter group has more than the limit of {_TERMS_A_GROUP} terms")
        self._groups[element.get("id")] = terms

    def add_configuration(self, element: Any) -> None:
        stages = sorted(element.iter("{*}analyzer"), key=lambda stage: whole_number(stage.get("order", "0")))
        named = [acquisition.analyzer_named(name) for stage in stages for name in self._names(stage)]
        # Fragments are measured by the last analyzer. A quadrupole beside another one only selects.
        named.sort(key=lambda analyzer: analyzer != "quadrupole")
        models = [acquisition.analyzer_of_model(name) for name in self._names(element)]
        self._analyzers[element.get("id")] = next(filter(None, [*reversed(named), *models]), None)

    def _names(self, element: Any) -> list[str]:
        """The names of the element's own terms that are flags: "TOF Total Path Length = 0" names no analyzer."""
        terms = list(element.iterchildren("{*}cvParam"))
        for reference in element.iterchildren("{*}referenceableParamGroupRef"):
            terms += self._group(reference)
        return [term.get("name", "") for term in terms if not term.get("value")]

    def _group(self, reference: Any) -> list[Any]:
        if reference.get("ref") not in self._groups:
            raise ValueError(f"the parameter group {reference.get('ref', '')[:60]!r} is not defined")
        return self._groups[reference.get("ref")]

    def spectrum(self, element: Any, index: int) -> WithPeaks:
        if not self._tags:
            self._tags = {element.tag.removesuffix("spectrum") + part: part for part in _PARTS}
            run: Any = next(element.iterancestors("{*}run"), {})
            only = next(iter(self._analyzers.values())) if len(self._analyzers) == 1 else None
            self._analyzers[None] = self._analyzers.get(run.get("defaultInstrumentConfigurationRef"), only)
        terms, precursors, binaries, configuration = self._sections(element)
        native_id = element.get(b"id")  # lxml takes a name in bytes without encoding it
        spectrum = Spectrum(index, element.sourceline, native_id=native_id)
        if _LEVEL in terms:
            spectrum.level = whole_number(terms[_LEVEL] or "")
        elif _MS1 in terms or not precursors:
            spectrum.level = 1
        if spectrum.level not in self._levels:
            return spectrum, arrays.NO_VALUES, arrays.NO_VALUES
        try:
            return self._whole(spectrum, element, terms, precursors, binaries, configuration)
        except ValueError as error:
            if spectrum.level != 1:
                raise
            spectrum.fault = str(error)
            return spectrum, arrays.NO_VALUES, arrays.NO_VALUES

    def _whole(
        self,
        spectrum: Spectrum,
        element: Any,
        terms: Terms,
        precursors: list[Terms],
        binaries: list[tuple[Any, Terms]],
        configuration: str | None,
    ) -> WithPeaks:
        spectrum.scan = acquisition.scan_in_id(element.get(b"nativeID") or spectrum.native_id or "")
        spectrum.analyzer = self._analyzers.get(configuration)
        mz, intensity = self._peaks(binaries, element.get(b"defaultArrayLength"))
        # The precursors of an MS3 spectrum are the steps to it, or fragments of one peptide.
        first, *others = (precursors if spectrum.level == 2 else precursors[:1] if spectrum.level > 2 else []) or [{}]
        if others:
            first |= {key: None for other in others for key in other if key in _METHODS}  # EThcD may come as two
            spectrum.others = [_described(replace(spectrum), terms, other, first, configuration) for other in others]
        _described(spectrum, terms, first, first, configuration)
        if len(binaries) > 2:
            self._add_mobility(spectrum, binaries, intensity)
        return spectrum, mz, intensity

    def _sections(self, element: Any) -> tuple[Terms, list[Terms], list[tuple[Any, Terms]], str | None]:
        """The terms of the spectrum with its scan, of each selected ion with its precursor and of each array, and the
        spectrum's instrument. One walk in document order is several times faster than a search for each part.
        """
        terms: Terms = {}
        precursors: list[tuple[Terms, list[Terms]]] = []
        ions: list[Terms] = []
        binaries: list[tuple[Any, Terms]] = []
        section, within, configuration, tags = terms, terms, None, self._tags
        for child in element.iter(*tags):
            if accession := child.get(b"accession"):
                if accession in _READ:
                    _note(section, accession, child)
            elif (part := tags[child.tag]) == "binaryDataArray":
                binaries.append((child, section := {}))
            elif part == "scan":
                section, configuration = terms, configuration or child.get(b"instrumentConfigurationRef")
            elif part in ("precursor", "product"):
                section = within = {}
                ions = []
                if part == "precursor":
                    precursors.append((within, ions))
            elif part == "selectedIon":
                ions.append(section := {})
            elif part == "activation":
                section = within
            elif part == "referenceableParamGroupRef":
                for term in self._group(child):
                    if term.get(b"accession") in _READ:
                        _note(section, term.get(b"accession"), term)
            elif child.get(b"name") == "filter string":
                _note(section, _FILTER, child)
        selected = [shared | ion for shared, ions in precursors if shared or any(ions) for ion in _with_mz(ions)]
        return terms, selected, binaries, configuration

    def _add_mobility(self, spectrum: Spectrum, binaries: list[tuple[Any, Terms]], intensity: NDArray) -> None:
        """From an array with the mobility of each peak, which is decoded only if the precursor has none."""
        for element, terms in binaries:
            if kind := next((key for key in terms if key in _MOBILITY_ARRAYS), None):
                for each in (spectrum, *spectrum.others):
                    each.spans_mobility = True
                if spectrum.level > 1 and spectrum.ion_mobility is None:
                    values = self._array(element, terms)
                    if len(values) == len(intensity):
                        spectrum.ion_mobility = mobility.mean_mobility(values, intensity)
                        spectrum.mobility_unit = _MOBILITY_ARRAYS[kind] if spectrum.ion_mobility else None

    def _peaks(self, binaries: list[tuple[Any, Terms]], length: str | None) -> tuple[NDArray, NDArray]:
        mz = intensity = arrays.NO_VALUES
        for element, terms in binaries:
            if _MZ_ARRAY in terms:
                mz, length = self._array(element, terms), element.get(b"arrayLength") or length
            elif _INTENSITY_ARRAY in terms:
                intensity = self._array(element, terms)
        if len(mz) != len(intensity):
            raise ValueError(f"a spectrum has {len(mz)} m/z values but {len(intensity)} intensities")
        if length and len(mz) < whole_number(length):
            raise ValueError(f"a spectrum declares {length} peaks but holds {len(mz)}")
        return mz, intensity

    def _array(self, element: Any, terms: Terms) -> NDArray:
        # A compression that is newer than this code is known only by its name.
        for unknown in self._names(element) if mzml_arrays.COMPRESSIONS.isdisjoint(terms) else ():
            if "compression" in unknown:
                raise ValueError(f"its peaks use {unknown[:80]!r}, which specdb does not read")
        binary = element[-1]
        if not str(binary.tag).endswith("binary"):
            binary = element.find("{*}binary")
        return mzml_arrays.decoded(None if binary is None else binary.text, terms)


def _note(terms: Terms, accession: str, term: Any) -> None:
    if accession in _FLAGS:
        terms[accession] = None
    elif accession == _POSSIBLE_CHARGE:
        terms.setdefault(accession, []).append(term.get(b"value"))
    elif accession not in terms:
        terms[accession] = term.get(b"value")
        if accession == _TIME:
            unit = _TIME_UNITS.get
            terms["time unit"] = unit(term.get(b"unitAccession")) or unit(term.get(b"unitName")) or (None, 1.0)


def _with_mz(ions: list[Terms]) -> list[Terms]:
    """The selected ions of one precursor that have an m/z. If none has, the first, for the isolation target."""
    if len(ions) == 1:
        return ions
    return [ion for ion in ions if _SELECTED_MZ in ion or _SELECTED_MZ_1_0 in ion] or ions[:1] or [{}]


def _described(spectrum: Spectrum, terms: Terms, ion: Terms, activation: Terms, configuration: str | None) -> Spectrum:
    _describe_precursor(spectrum, ion)
    get = (terms | ion).get
    if text := terms.get(_TIME):
        spectrum.time_unit, minutes = terms["time unit"]
        spectrum.retention_time = number(text) * minutes
    spectrum.negative = _NEGATIVE in terms
    spectrum.is_profile = False if _CENTROID in terms else True if _PROFILE in terms else None
    if text := get(_NORMALIZED_ENERGY) or get(_ENERGY):
        spectrum.collision_energy = number(text)
    if (text := get(_INVERSE_MOBILITY) or get(_DRIFT_TIME)) and (value := number(text)):
        spectrum.ion_mobility = value
        spectrum.mobility_unit = INVERSE_MOBILITY if get(_INVERSE_MOBILITY) else DRIFT_TIME
    if text := get(_FAIMS_VOLTAGE):
        spectrum.faims_voltage = number(text)
    methods = [_METHODS[key] for key in activation if key in _METHODS]
    acquisition.describe(spectrum, methods, terms.get(_FILTER), by_default=configuration is None)
    return spectrum


def _describe_precursor(spectrum: Spectrum, terms: Terms) -> None:
    get = terms.get
    target = number(text) if (text := get(_TARGET)) else None
    if text := get(_SELECTED_MZ) or get(_SELECTED_MZ_1_0):
        spectrum.precursor_mz = number(text)
    spectrum.precursor_mz = spectrum.precursor_mz or target
    if centre := target or spectrum.precursor_mz:
        low, high = _window(centre, terms)
        if low < high:
            spectrum.isolation_low, spectrum.isolation_high = low, high
    spectrum.charges = _charges(get(_CHARGE), *get(_POSSIBLE_CHARGE, ()))


def _window(centre: float, terms: Terms) -> tuple[float, float]:
    """The bounds of the isolation window, which are equal if the file gives none."""
    get = terms.get
    if get(_LOWER_OFFSET) and get(_UPPER_OFFSET):
        lower, upper = abs(number(terms[_LOWER_OFFSET])), number(terms[_UPPER_OFFSET])  # some give the lower a sign
        # Some write the bounds themselves. A true offset is never about as large as its m/z on both sides.
        if centre / 2 < lower <= centre + _ISOTOPE_REACH and centre - _ISOTOPE_REACH <= upper < 1.5 * centre:
            return lower, upper
        if lower + upper > 0:
            return centre - lower, centre + upper
    if get(_LOWER_LIMIT) and get(_UPPER_LIMIT):
        return number(terms[_LOWER_LIMIT]), number(terms[_UPPER_LIMIT])
    half = number(get(_WIDTH) or "0") / 2
    return centre - half, centre + half


@lru_cache(maxsize=256)
def _charges(*texts: str | None) -> list[int]:
    return sorted({whole_number(text) for text in texts if text} - {0})
