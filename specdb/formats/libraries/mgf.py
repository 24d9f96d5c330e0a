"""MGF whose spectra name their peptides, in `SEQ=`, in X!Hunter's `PEPSEQ=` or in the title."""

import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from specdb import limits
from specdb.chem.masses import mz_of
from specdb.errors import SpecdbError
from specdb.formats import kinds
from specdb.formats.libraries import fields
from specdb.formats.libraries.blocks import blocks
from specdb.formats.libraries.entries import SMALL_MOLECULE, Entry, Reading
from specdb.formats.libraries.fields_writer import fields_of
from specdb.formats.libraries.writing import Batches, Writing, peak_lines, rows_of
from specdb.formats.runs.mgf_fields import charges_of
from specdb.formats.spellings import Spellings

LACKS = ("annotations",)  # other readers take a third column for the fragment's charge

_ION_TITLE = re.compile(r"([A-Z\[(n<]\S{1,2000}?)(?:\|\||/)([0-9]{1,3})")
_PEPTIDE_KEYS = ("seq", "sequence", "peptide", "pepseq")


def matches(path: Path, head: str) -> bool:
    return kinds.kind_of(path) == kinds.MGF


def read(reading: Reading) -> Iterator[pa.RecordBatch]:
    shared: dict[str, str] = {}

    def describe(entry: Entry, lines: list[str]) -> None:
        closed, shared_charge = False, shared.get("charge")
        for line in lines[1:]:
            key, equals, value = line.partition("=")
            if line.upper().split() == ["END", "IONS"]:
                if closed:
                    raise SpecdbError("the spectrum after it has no BEGIN IONS")
                closed = True
            elif equals and line[0] not in "#;!/":
                if closed:  # the head of the next file, where several were joined
                    shared[key.strip().lower()] = value.strip()
                else:
                    entry.keep(key.rstrip(), value.strip())
            elif not closed and line[0] not in "#;!/":
                raise SpecdbError(f'"{line[:60]}" is neither a parameter nor a peak')
        if not closed:
            raise SpecdbError("it has no END IONS, so the file may be truncated")
        _identify(entry, shared_charge, reading)
        fields.interpret(entry)

    for block in blocks(reading.path, r"begin[ \t]+ions"):
        if any(line.upper().split() == ["END", "IONS"] for line in block.preamble):
            raise reading.error("its first spectrum has no BEGIN IONS")
        pairs = [line.split("=", 1) for line in block.preamble if "=" in line]
        shared |= {key.strip().lower(): value.strip() for key, value in pairs}
        batch = reading.batch(block.entries, block.peaks, describe, block.headers)
        reading.attributes |= shared
        yield batch


def _identify(entry: Entry, shared_charge: str | None, reading: Reading) -> None:
    taken = entry.take(*_PEPTIDE_KEYS, "charge", "pepmass", "title")
    text = next((taken[key] for key in _PEPTIDE_KEYS if taken.get(key)), "")
    entry.name = text or taken.get("title", "")
    if not re.search("[A-Za-z]", text) and entry.take("smiles", "inchi", "inchikey", "formula"):
        raise SpecdbError(SMALL_MOLECULE)
    if text == "*..*":  # GNPS's word for no peptide
        text = ""
    titled = _ION_TITLE.fullmatch(taken.get("title", ""))
    if titled and not text and not re.match(r"\[.*\]|[A-Z]{3}|[A-Zn]+[\[(]|\(", titled[1]):
        titled = None
    if "title" in taken and not (titled and text in ("", titled[1])):
        entry.keep("TITLE", taken["title"])
    if not (text or titled):
        return
    ion = _ION_TITLE.fullmatch(text) or (None if text else titled)
    if text and text == taken.get("pepseq"):
        _identify_xhunter(entry, text, reading.spellings)
    else:
        entry.peptide = reading.spellings.exact(ion[1] if ion else text)
    mass, *rest = _own_precursor(entry, taken).replace(", ", " ").split() or [""]
    if "ReportedMz" not in entry.attributes:
        entry.reported_mz = fields.number(mass)
    if rest:
        entry.keep("PrecursorIntensity", rest[0])
    stated = " ".join(rest[1:]), taken.get("charge", ""), ion[2] if ion else "", shared_charge or ""
    try:
        fields.set_charge(entry, charges_of(*(text[:200] for text in stated)))
    except ValueError as error:
        raise SpecdbError(str(error)) from None


def _own_precursor(entry: Entry, taken: dict[str, str]) -> str:
    """Of several PEPMASS lines, the one nearest to an ion of the peptide. It brings its own CHARGE, if each has one."""
    if not (entry.repeats and entry.peptide):
        return taken.get("pepmass", "")
    weight, lines = entry.peptide.mass, {"": taken.get("pepmass", "")}
    lines |= {key[7:]: text for key, text in entry.attributes.items() if key.lower().startswith("pepmass#")}

    def distance(repeat: str) -> float:
        mz = fields.number(lines[repeat].replace(", ", " ").replace("\t", " ").partition(" ")[0]) or 0.0
        return min(abs(mz - mz_of(weight, charge)) for charge in range(1, limits.CHARGE + 1))

    if nearest := min(lines, key=distance):
        for key, text in entry.attributes.items():
            if (name := key.lower().removesuffix(nearest)) in ("pepmass", "charge"):
                entry.attributes[key], taken[name] = taken.get(name, ""), text
    return taken.get("pepmass", "")


def _identify_xhunter(entry: Entry, sequence: str, spelling: Spellings) -> None:
    """Each `PEPMOD=57.0215@1` gives a mass and its residue, and each `PEPACC=P02769@223` a protein and its start."""

    def pairs(name: str) -> list[tuple[str, str]]:
        keys = [key for key in entry.attributes if key.upper().partition("#")[0] == name]
        return [entry.attributes.pop(key).partition("@")[::2] for key in keys]

    written = []
    for mass, site in pairs("PEPMOD"):
        if fields.number(mass) is None or not re.fullmatch("[0-9]{1,4}", site):
            raise SpecdbError(f'"PEPMOD={mass[:40]}" is not a mass and its position, as in PEPMOD=57.0215@1')
        written.append((int(site), mass if mass[0] in "+-" else f"+{mass}"))
    entry.peptide = spelling.placed(sequence, written, termini=False)
    proteins = pairs("PEPACC")
    fields.set_proteins(entry, [accession for accession, _ in proteins])
    if any(start for _, start in proteins):
        entry.keep("ProteinStarts", ";".join(start for _, start in proteins))
    if expectation := entry.take("pepexp"):
        entry.keep("Expectation", expectation["pepexp"])


def write(batches: Batches, writing: Writing) -> None:
    with writing.open_text() as file:
        for batch in batches:
            for row, peaks in zip(rows_of(batch), peak_lines(batch, " "), strict=True):
                values = fields_of(row, (*_PEPTIDE_KEYS, "charge", "pepmass"), seconds=True)
                parameters = {
                    "TITLE": values.pop("TITLE", f"{row['peptide']}/{row['charge']}"),
                    "PEPMASS": f"{row['precursor_mz']:.6f}",
                    "CHARGE": f"{row['charge']}+",
                    "SEQ": row["peptide"],
                }
                lines = "".join(f"{key}={value}\n" for key, value in (parameters | values).items())
                file.write(f"BEGIN IONS\n{lines}{peaks}\nEND IONS\n\n")
