"""What the text and JSON forms of mzSpecLib share: spectra as lists of controlled terms, to columns and back."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from specdb.arrays import ragged
from specdb.chem.mobility import DRIFT_TIME, FAIMS_VOLTAGE, INVERSE_MOBILITY, unit_by_size
from specdb.errors import SpecdbError
from specdb.formats.libraries import fields
from specdb.formats.libraries.entries import SMALL_MOLECULE, Entry
from specdb.formats.libraries.labels import given_labels, labels_like
from specdb.formats.libraries.mirrored import split_attributes
from specdb.formats.libraries.writing import Row, Writing
from specdb.formats.protein_lists import leading_name, split_proteins
from specdb.formats.safe_text import one_line
from specdb.formats.spellings import Spellings


class Term(NamedTuple):
    key: str  # "MS:1000041|charge state"
    value: object  # a number, text, or a term such as "UO:0000010|second"
    group: str | None = None


Section = tuple[str, list[Term]]  # "spectrum", "analyte" or "interpretation", and its terms
Sets = dict[tuple[str, str], list[Term]]  # attribute sets, by their kind of section and their name

KEY = "MS:1003237|library spectrum key"
_UNIT = "UO:0000000|unit"
_NAME = "MS:1003061|library spectrum name"
_ION = "MS:1003270|proforma peptidoform ion notation"
_CHARGE = "MS:1000041|charge state"
_PROTEIN = "MS:1000885|protein accession"
_ORIGIN = "MS:1003072|spectrum origin type"
_METHOD = "MS:1000044|dissociation method"
_ANALYZER = "MS:1000443|mass analyzer type"
_ENERGY = "MS:1000045|collision energy"
_TIME = "MS:1000894|retention time"
_IRT = "MS:1000896|normalized retention time"
_REPORTED = "MS:1003208|experimental precursor monoisotopic m/z"
_COMPUTED = "MS:1003053|theoretical monoisotopic m/z"
_MASS = "MS:1001117|theoretical mass"
_REPLICATES = "MS:1003070|number of replicate spectra used"
_PEAKS = "MS:1003059|number of peaks"
_STRIPPED = "MS:1000888|stripped peptide sequence"
_MOBILITY = "MS:1002815|inverse reduced ion mobility"
_DRIFT_TIME = "MS:1002476|ion mobility drift time"
_VOLTAGE = "MS:1001581|FAIMS compensation voltage"
_CCS = "MS:1002954|collisional cross sectional area"
_GENE = "MS:1000934|gene name"
_MILLISECOND = "UO:0000028|millisecond"
_AGGREGATION = "MS:1003065|spectrum aggregation type"
_OTHER_NAME, _OTHER_VALUE = "MS:1003275|other attribute name", "MS:1003276|other attribute value"
_SET_NAME = "MS:1003212"
_METHODS = {
    "HCD": "MS:1000422|beam-type collision-induced dissociation",
    "CID": "MS:1000133|collision-induced dissociation",
    "trap-CID": "MS:1002472|trap-type collision-induced dissociation",
    "ETD": "MS:1000598|electron transfer dissociation",
    "ECD": "MS:1000250|electron capture dissociation",
    "EThcD": "MS:1002631|electron-transfer/higher-energy collision dissociation",
    "ETciD": "MS:1003182|electron-transfer/collision-induced dissociation",
}
_ANALYZERS = {
    "orbitrap": "MS:1000484|orbitrap",
    "iontrap": "MS:1000264|ion trap",
    "tof": "MS:1000084|time-of-flight",
    "fticr": "MS:1000079|fourier transform ion cyclotron resonance",
    "astral": "MS:1003379|asymmetric track lossless time-of-flight analyzer",
    "quadrupole": "MS:1000081|quadrupole",
}
_OUR_NAMES = {term[:10]: name for name, term in (_METHODS | _ANALYZERS).items()}
# The terms that `fields.interpret` knows under another name.
_FIELDS = {
    _REPORTED[:10]: "ReportedMz", "MS:1000744": "Parent", _IRT[:10]: "iRT", _ENERGY[:10]: "Collision_energy",
    "MS:1000138": "NCE", _REPLICATES[:10]: "Nreps", _MOBILITY[:10]: "1/K0", _METHOD[:10]: "Fragmentation",
    _ANALYZER[:10]: "Analyzer", "MS:1000512": "Filter", "MS:1001112": "prevAA", "MS:1001113": "nextAA",
}  # fmt: skip
# These have one value. Of several, the specification lets the last count.
_SINGLE = {key[:10] for key in (_REPORTED, _IRT, _TIME, _REPLICATES, _MOBILITY, "MS:1000744")}
# These follow from the peptide or the peaks, or number the record.
_RESTATED = {
    KEY[:10],
    "MS:1003062",
    _PEAKS[:10],
    _COMPUTED[:10],
    "MS:1003054",
    "MS:1003043",
    _MASS[:10],
    "MS:1003243",
}
_CONTROLLED = re.compile(r"(?:(analyte|interpretation) )?([A-Z]+:[0-9]+\|[^|#=]+)(?:#[0-9]+)?")
_ANNOTATION = (
    r"&?([0-9]+@)?(\?[0-9]*|[abcxyz][0-9]+|m[0-9]+:[0-9]+|I[A-Z](\[[\w:>()+.-]+\])?|p|r\[[\w:+.-]+\]|[f_]\{[A-Za-z0-9]+\})"
    r"([+-][0-9]?([A-Z][a-z]?[0-9]*)+)*([+-][0-9]*i)?(\^[1-9][0-9]*)?(/-?[0-9]+(\.[0-9]+)?(ppm)?)?(\*[01](\.[0-9]+)?)?"
)


def header_terms(writing: Writing) -> list[Term]:
    name = writing.path.name.partition(".")[0] or "library"
    return [Term("MS:1003186|library format version", "1.0"), Term("MS:1003188|library name", one_line(name))]


def library_attributes(terms: list[Term]) -> dict[str, str]:
    """The terms of a library's header. The values of a repeated one stand on lines of their own."""
    values = defaultdict(list)
    for term in terms:
        values[term.key].append(str(term.value))
    return {key: "\n".join(texts) for key, texts in values.items()}


def describe(entry: Entry, sections: list[Section], sets: Sets, spelling: Spellings) -> None:
    """Fill an entry from its sections."""
    if sum(kind == "analyte" for kind, _ in sections) > 1:
        raise SpecdbError("it is a mixture of several analytes, and a library holds one peptide a spectrum")
    found: dict[str, str] = {}
    proteins = []
    for kind, own in sections:
        terms = _inherited(kind, own, sets)
        last = {term.key[:10]: term for term in terms}
        terms = [term for term in terms if term.key[:10] not in _SINGLE or term is last[term.key[:10]]]
        partners: dict[tuple[str | None, str], str] = {(t.group, t.key[:10]): str(t.value) for t in terms if t.group}
        for term in terms:
            accession, value = term.key[:10], str(term.value)
            unit = partners.get((term.group, _UNIT[:10]), "")
            if accession in (_ION[:10], "MS:1003169", _STRIPPED[:10], _CHARGE[:10], _NAME[:10]):
                found[accession] = value
            elif accession == _PROTEIN[:10]:
                # A file that was converted from SpectraST's may keep its count of proteins, as in 1/P06733.
                proteins += split_proteins(value)[0] if re.match(r"\d+/", value) else [leading_name(value)]
                if leading_name(value) != value.strip():
                    entry.keep("ProteinDescription", value.partition(" ")[2])
            elif accession == _OTHER_NAME[:10]:
                if value == "Nreps":  # as "2/6", it says more than the term for replicates did
                    entry.take("nreps")
                entry.keep(value, partners.get((term.group, _OTHER_VALUE[:10]), ""))
            elif accession not in _RESTATED and not (term.group and accession in (_UNIT[:10], _OTHER_VALUE[:10])):
                _take_term(entry, kind, term.key, value, unit)
    entry.name = found.get(_NAME[:10], "")
    text = found.get(_ION[:10]) or found.get("MS:1003169") or found.get(_STRIPPED[:10])
    if not text:
        if any(re.search(r"(?i)smiles|inchi|molecular formula", key) for key in entry.attributes):
            raise SpecdbError(SMALL_MOLECULE)
        return
    ion = re.fullmatch(r"(.+)/([0-9]{1,4})", text)
    entry.peptide = spelling.exact(ion[1] if ion else text)
    fields.set_charge(entry, [ion[2]] if ion else [found[_CHARGE[:10]]] if _CHARGE[:10] in found else [])
    fields.set_proteins(entry, proteins)
    if entry.name and entry.name != text:
        entry.keep(_NAME, entry.name)
    fields.interpret(entry)


def _take_term(entry: Entry, kind: str, key: str, value: str, unit: str) -> None:
    accession = key[:10]
    if accession in (_ORIGIN[:10], _AGGREGATION[:10]):
        entry.is_decoy |= "decoy" in value.lower() or value[:10] in {f"MS:100319{i}" for i in range(2, 7)}
        if value.startswith("MS:1003074"):
            entry.origin = "predicted"
        if value.startswith(("MS:1003073", "MS:1003074", "MS:1003195")):
            return
    if accession == _TIME[:10]:
        entry.keep({"UO:0000010": "RTINSECONDS", "UO:0000031": "RetentionTimeMins"}.get(unit[:10], "RT"), value)
    elif accession == _DRIFT_TIME[:10] and (drift := fields.number(value)) is not None:
        # Converters put DIA-NN's 1/K0 here too, with no unit, and 0 for none.
        is_time = unit[:10] == _MILLISECOND[:10] or unit_by_size(drift) == DRIFT_TIME
        entry.ion_mobility, entry.mobility_unit = drift or None, DRIFT_TIME if is_time else None
    elif name := _FIELDS.get(accession):
        if entry.attributes.get(name) != value:
            entry.keep(name, _OUR_NAMES.get(value[:10], value))
        if unit and accession == _ENERGY[:10]:
            entry.attributes["CollisionEnergyUnit"] = unit
    else:
        entry.keep(key if kind == "spectrum" else f"{kind} {key}", value)
        if unit:
            entry.keep(f"{next(reversed(entry.attributes))}|unit", unit)


def _inherited(kind: str, own: list[Term], sets: Sets) -> list[Term]:
    """A section's terms with those of its sets. A term of its own, or of a later set, hides that of an earlier one."""
    names = [str(term.value) for term in own if term.key.startswith(_SET_NAME)]
    terms = [term for term in own if not term.key.startswith(_SET_NAME)]
    for name in reversed(dict.fromkeys(["all", *names])):
        if (kind, name) not in sets and name != "all":
            raise SpecdbError(f'it uses the attribute set "{name[:40]}", which the file does not define')
        given = {term.key[:10] for term in terms} - {_UNIT[:10], _OTHER_NAME[:10], _OTHER_VALUE[:10]}
        inherited = [term for term in sets.get((kind, name), ()) if term.key[:10] not in given]
        terms += [term._replace(group=term.group and f"{name} {term.group}") for term in inherited]
    return terms


def sections_of(row: Row, peaks: int) -> dict[str, list[Term]]:
    """The terms of a spectrum, of its analyte and of their interpretation."""
    groups = map(str, itertools.count(1))
    ion, scale = f"{row['peptide']}/{row['charge']}", row["rt_scale"]
    attributes = {one_line(key): one_line(value) for key, value in split_attributes(row)[0]}
    mobility, unit = row["ion_mobility"], row["mobility_unit"]
    if unit is None and unit_by_size(mobility) == INVERSE_MOBILITY:
        unit = INVERSE_MOBILITY
    origin = "MS:1003074|predicted spectrum" if row["origin"] == "predicted" else "MS:1003073|observed spectrum"
    energy = row["collision_energy"] and float(f"{row['collision_energy']:.7g}")
    spectrum = [
        *_terms(_NAME, attributes.pop(_NAME, ion)),
        *_terms(_ORIGIN, "MS:1003195|unnatural peptidoform decoy spectrum" if row["is_decoy"] else origin),
        *_terms(_AGGREGATION, origin if row["origin"] == "predicted" else None),
        *_terms(_REPORTED, row["reported_mz"]),
        *_terms(_METHOD, _METHODS.get(row["fragmentation"])),
        *_terms(_ANALYZER, _ANALYZERS.get(row["analyzer"])),
        *_terms(_ENERGY, energy, attributes.pop("CollisionEnergyUnit", None), groups),
        *_terms(
            _IRT if scale == "irt" else _TIME, row["retention_time"], "UO:0000031|minute" * (scale == "minutes"), groups
        ),
        *_terms(_MOBILITY, mobility if unit == INVERSE_MOBILITY else None),
        *_terms(_DRIFT_TIME, mobility if unit == DRIFT_TIME else None, _MILLISECOND, groups),
        *_terms(_VOLTAGE, mobility if unit == FAIMS_VOLTAGE else None),
        *_terms(_CCS, row["ccs"]),
        *_terms(_REPLICATES, row["replicates"]),
        Term(_PEAKS, peaks),
    ]
    analyte = [Term(_ION, ion), Term(_STRIPPED, row["sequence"]), Term(_CHARGE, row["charge"])]
    analyte += [Term(_COMPUTED, round(row["precursor_mz"], 6)), Term(_MASS, round(row["parsed"].mass, 6))]
    analyte += [Term(_PROTEIN, one_line(accession), next(groups)) for accession in row["proteins"] or ()]
    analyte += [Term(_GENE, one_line(gene)) for gene in row["genes"] or ()]
    sections = {"spectrum": spectrum, "analyte": analyte, "interpretation": []}
    others = {"InstrumentClass": row["instrument_class"], "Score": row["score"]}
    others["IonMobility"] = None if unit else mobility
    for key, value in [*others.items(), *attributes.items()]:
        if controlled := _CONTROLLED.fullmatch(key):
            sections[controlled[1] or "spectrum"] += _terms(controlled[2], value, attributes.get(f"{key}|unit"), groups)
        elif value is not None and not _CONTROLLED.fullmatch(key.removesuffix("|unit")):
            spectrum += [Term(_OTHER_NAME, key, group := next(groups)), Term(_OTHER_VALUE, value, group)]
    return sections


def _terms(key: str, value: object, unit: str | None = None, groups: Iterator[str] | None = None) -> list[Term]:
    if value is None:
        return []
    if not (unit and groups):
        return [Term(key, value)]
    return [Term(key, value, group := next(groups)), Term(_UNIT, unit, group)]


def peak_labels(batch: pa.RecordBatch, writing: Writing) -> pa.StringArray:
    """A label for each peak in mzPAF, the only notation that mzSpecLib allows."""
    labels = labels_like(batch, f"^{_ANNOTATION}(,{_ANNOTATION})*$").dictionary_decode()
    changed = pc.not_equal(labels, given_labels(batch)).fill_null(False)
    rows = pc.list_parent_indices(batch["mz"]).filter(changed)
    writing.losses["peak labels that are not mzPAF, which were made anew"] += len(rows.unique())
    return ragged.whole(labels)
