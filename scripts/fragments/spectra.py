"""The spectra that the shipped fragment model learns from, and the sequences that it must not see."""

import csv
import gzip
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from specdb.arrays import ragged
from specdb.chem import fragments, ions, proforma
from specdb.chem.instruments import HCD, ION_TRAP
from specdb.chem.peptides import Peptides
from specdb.formats import identifications
from specdb.formats.identifications.batches import batches
from specdb.formats.identifications.decoys import DecoyProteins
from specdb.formats.identifications.peptides import PeptideReader
from specdb.formats.libraries import read_library
from specdb.formats.runs import read_run
from specdb.formats.spellings import Spellings
from specdb.predict.interface import Measured

SCHEMA = pa.schema(
    [
        ("peptide", pa.string()),
        ("charge", pa.int16()),
        ("mz", pa.list_(pa.float32())),
        ("intensity", pa.list_(pa.float32())),
        ("collision_energy", pa.float32()),
    ]
)
Row = tuple[str, int, Sequence[float], Sequence[float], float | None]


def spectra_of(rows: Iterable[Row], instrument_class: str = HCD) -> Measured:
    records = []
    for peptide, charge, mz, intensity, energy in rows:
        order = np.argsort(mz)
        spelled = str(proforma.parse_ion(f"{peptide}/{charge}")[0])
        values = spelled, charge, np.take(mz, order), np.take(intensity, order), energy
        records.append(dict(zip(SCHEMA.names, values, strict=True)))
    return Measured(pa.Table.from_pylist(records, SCHEMA), instrument_class)


def library(path: Path, instrument_class: str) -> Measured:
    return Measured(pa.Table.from_batches(read_library(path)).select(SCHEMA.names).cast(SCHEMA), instrument_class)


def mouse(data: Path) -> Measured:
    """The library, and the acetylated and the oxidised matches that it was made without."""
    path = data / "identifications/mouse-iontrap.msms.txt.gz"
    matches = identifications.format_of(path).read(path, None)
    found = batches(matches, PeptideReader(Spellings()), print, DecoyProteins())
    is_modified = pc.match_substring_regex(pc.field("peptide"), "Acetyl|Oxidation")
    table = pa.Table.from_batches(found).filter(~pc.field("is_decoy") & pc.field("flaw").is_null() & is_modified)
    modified = spectra_of((*row.values(), None) for row in table.select(SCHEMA.names[:4]).to_pylist())
    plain = library(data / "libraries/mouse-human-iontrap.msp.gz", ION_TRAP)
    return Measured(pa.concat_tables([plain.table, modified.table]), ION_TRAP)


def proteometools(data: Path, fragmentation: str, analyzer: str) -> Measured:
    rows = []
    for row in pq.read_table(data / "training/proteometools-energies.parquet").to_pylist():
        if (row["fragmentation"], row["mass_analyzer"]) == (fragmentation, analyzer):
            mz, intensity = np.array(row["masses_raw"]), np.array(row["intensities_raw"])
            energy = row["aligned_collision_energy"] if fragmentation == "HCD" else None
            peaks = mz[intensity > 0], intensity[intensity > 0]
            rows.append((row["modified_sequence"], row["precursor_charge"], *peaks, energy))
    return spectra_of(rows, HCD if fragmentation == "HCD" else ION_TRAP)


def _tagged(sequence: str, tags: Iterable[tuple[str, str]]) -> str:
    """ProForma, from names by position: 0 is the N-terminus."""
    parts = ["", *sequence]
    for position, name in tags:
        parts[int(position)] += f"[{name}]" + "-" * (int(position) == 0)
    return "".join(parts)


def massivekb(data: Path) -> Measured:
    with (data / "training/massivekb-500.peprec").open(encoding="utf-8") as stream:
        records = {row["spec_id"]: row for row in csv.DictReader(stream, delimiter=" ")}
    rows = []
    for spectrum in pa.Table.from_batches(read_run(data / "training/massivekb-500.mgf.gz")).to_pylist():
        record = records[spectrum["native_id"]]
        fields = record["modifications"].replace("Deamidation", "Deamidated").replace("Pyro_glu", "Gln->pyro-Glu")
        tags = re.findall(r"(\d+)\|([^|]+)", fields)
        peptide = _tagged(record["peptide"], [(1 if "pyro" in name else at, name) for at, name in tags])
        rows.append((peptide, int(record["charge"]), spectrum["mz"], spectrum["intensity"], None))
    return spectra_of(rows)


def malonyl(data: Path) -> Measured:
    """Each ion's mean spectrum. The file repeats few peptides many times, and does not say which energy is which."""
    sums: dict[tuple[str, int], dict[int, float]] = defaultdict(lambda: defaultdict(float))
    with gzip.open(data / "training/proteometools-malonyl.plabel.gz", "rt", encoding="utf-8") as stream:
        for row in csv.DictReader(stream, delimiter="\t"):
            peptide = _tagged(row["peptide"], re.findall(r"(\d+),(\w+)\[", row["modinfo"]))
            text = "".join(row[series + loss] for series in "by" for loss in ("", "-H2O", "-NH3"))
            peaks = re.findall(r"([by])(\d+)(-\w+)?\+([123]),([\d.]+)", text)
            total = sum(float(peak[-1]) for peak in peaks)
            for series, ordinal, loss, charge, height in peaks:
                code = int(ions.kinds(f"{series}{loss}^{charge}")[0]) + int(ordinal)
                sums[peptide, int(row["spec"].split(".")[-3])][code] += float(height) / total
    rows = []
    for (peptide, charge), heights in sums.items():
        codes = np.array(list(heights), np.uint16)
        mz = fragments.ion_mz(Peptides.parse([peptide]), codes, ragged.offsets_of(np.array([len(codes)])))
        rows.append((peptide, charge, mz, list(heights.values()), None))
    return spectra_of(rows)


def training_libraries(data: Path) -> dict[str, Measured]:
    return {
        "milk": library(data / "libraries/milk-hcd.msp.gz", HCD),
        "phospho-dia": library(data / "libraries/phospho-hcd.msp.gz", HCD),
        "phospho-dda": library(data / "training/phospho-dda.msp.gz", HCD),
        "hela-full": library(data / "libraries/hela-hcd-full.blib", HCD),
        "massivekb": massivekb(data),
        "proteometools": proteometools(data, "HCD", "FTMS"),
        "proteometools-low-resolution": proteometools(data, "HCD", "ITMS"),
        "malonyl": malonyl(data),
        "mouse": mouse(data),
        "bsa": library(data / "libraries/bsa-iontrap-nist.msp.gz", ION_TRAP),
        "b2mg": library(data / "libraries/human-b2mg-iontrap.sptxt.gz", ION_TRAP),
        "proteometools-cid": proteometools(data, "CID", "ITMS"),
    }


def folded(peptides: Peptides) -> list[str]:
    return [sequence.replace("I", "L") for sequence in peptides.sequences().to_pylist()]


def tested_sequences(data: Path, libraries: Iterable[Measured]) -> set[str]:
    """With I as L: the test tenth of each library, and every sequence of the two runs that are measured on."""
    libraries = [*libraries, library(data / "libraries/hela-hcd.msp.gz", HCD)]
    sequences = (sequence for each in libraries for sequence in each.peptides.sequences().to_pylist())
    tenth = {sequence.replace("I", "L") for sequence in sequences if zlib.crc32(sequence.encode()) % 10 == 0}
    return tenth.union(folded(qe_annotated(data).peptides), folded(tmt_matches(data, fdr=0.1).peptides))


def untested(peptides: Peptides, tested: set[str]) -> np.ndarray:
    return np.flatnonzero([sequence not in tested for sequence in folded(peptides)])


def qe_annotated(data: Path) -> Measured:
    path = data / "runs/qe-annotated.mgf.gz"
    peptides = re.findall(r"^SEQ=_\.(.+)\._", gzip.decompress(path.read_bytes()).decode(), re.MULTILINE)
    spectra = pa.Table.from_batches(read_run(path)).to_pylist()
    return spectra_of(
        (peptide, spectrum["charges"][0], spectrum["mz"], spectrum["intensity"], None)
        for peptide, spectrum in zip(peptides, spectra, strict=True)
    )


def tmt_matches(data: Path, fdr: float = 0.01) -> Measured:
    """The spectra of tmt6-hcd that a search accepts."""
    import specdb

    path, fixed = data / "runs/tmt6-hcd.mgf.gz", ["Carbamidomethyl@C", "TMT6plex@K", "TMT6plex@N-term"]
    psms = specdb.run(runs=path, fasta=data / "fasta/human.fasta.gz", fixed_mods=fixed).psms
    spectra = {row["scan"]: row for row in pa.Table.from_batches(read_run(path)).to_pylist()}
    return spectra_of(
        (psm["peptide"], psm["charge"], spectra[psm["scan"]]["mz"], spectra[psm["scan"]]["intensity"], None)
        for psm in psms.filter(~pc.field("is_decoy") & (pc.field("q_value") <= fdr)).to_pylist()
    )
