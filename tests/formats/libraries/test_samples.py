"""Files that other tools wrote, against counts and peaks that a plain reader finds."""

import gzip
import re
import sqlite3
from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest

from specdb.arrays import ragged
from specdb.chem import fragments, instruments
from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError
from specdb.formats.libraries import read_library
from specdb.formats.libraries.entries import Reading
from specdb.formats.libraries.inference import infer_class
from specdb.formats.libraries.reader import read_spectra
from tests.formats.libraries import made

pytestmark = pytest.mark.filterwarnings("ignore")


def text_of(path):
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode("latin-1")


def plain_counts(path):
    """Spectra and peaks."""
    if path.suffix in (".blib", ".dlib", ".elib"):
        sql = "sum(numPeaks) FROM RefSpectra" if path.suffix == ".blib" else "sum(MassEncodedLength) / 8 FROM entries"
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            return database.execute(f"SELECT count(*), {sql}").fetchone()
    lines = text_of(path).splitlines()
    if path.suffix == ".tsv":
        header, *rows = (line.split("\t") for line in lines)
        places = [i for i, name in enumerate(header) if re.fullmatch("PrecursorCharge|FullUni.*|ModifiedPep.*", name)]
        return len({tuple(row[i] for i in places) for row in rows}), len(rows)
    starts = sum(line.startswith(("Name:", "S\t", "<Spectrum=", "BEGIN IONS")) for line in lines)
    return starts, sum(line[:1].isdigit() for line in lines)


@pytest.mark.parametrize(
    "pattern",
    [
        *(f"formats/{name}" for name in ("msp/*", "sptxt/*", "blib/*", "dlib/*", "transitions/*", "mzspeclib/*.txt")),
        *("formats/ms2/*.ms2", "formats/mgf/*annotated*", "data/libraries/*"),
    ],
)
def test_every_spectrum_and_peak_is_read(shared, pattern):
    paths = sorted(shared.glob(pattern))
    assert paths
    for path in paths:
        reading = Reading(path)
        batches = list(read_spectra(reading))
        spectra, peaks = plain_counts(path)
        assert reading.read == spectra == sum(map(len, batches)) + reading.unidentified, path.name
        assert reading.unidentified or sum(len(batch["mz"].flatten()) for batch in batches) == peaks, path.name
        classes = {name for batch in batches for name in batch["instrument_class"].unique().to_pylist()}
        for name in ("hcd", "iontrap"):
            assert name not in path.name.lower() or classes == {name}, path.name
        # The files' own precursors bear out the peptides and their modifications.
        table = pa.Table.from_batches(batches)
        errors = np.abs(table["reported_mz"].to_numpy() - table["precursor_mz"].to_numpy())
        assert not (errors > (2.1 if classes == {"iontrap"} else 1.01)).any(), path.name


@pytest.mark.parametrize("name", ["mouse-human-iontrap.msp.gz", "bsa-iontrap-nist.msp.gz"])
def test_an_ion_trap_is_told_without_its_mass_errors(shared, name):
    batch = next(read_library(shared / "data/libraries" / name))
    peptides, (mz, offsets) = Peptides.parse(batch["peptide"]), ragged.flatten(batch["mz"], np.float32)
    codes = fragments.annotate(peptides, batch["charge"].to_numpy(), mz, offsets, instruments.LOW_RESOLUTION)
    exact = np.where(codes > 0, fragments.ion_mz(peptides, codes, offsets), mz).astype(np.float32)
    found, reason = infer_class(batch.set_column(batch.schema.names.index("mz"), "mz", ragged.lists(exact, offsets)))
    assert found == "iontrap" and "m/z off" not in reason


@pytest.mark.parametrize(
    "name, backend",
    [
        ("mzspeclib/fetal_brain_tiny.mzSpecLib.json", "json"),
        ("mzspeclib/fetal_brain_tiny_consensus_td.mzSpecLib.txt", "text"),
        ("msp/chinese_hamster_hcd_selected_head.msp", "msp"),
        ("dlib/myPrositLib.dlib", "encyclopedia"),
    ],
)
def test_mzspeclib_finds_the_same_peptides_and_peaks(shared, name, backend):
    mzspeclib = pytest.importorskip("mzspeclib")
    path = shared / "formats" / name
    for theirs, ours in zip(
        mzspeclib.SpectrumLibrary(filename=str(path), format=backend), made.read(path), strict=True
    ):
        (analyte,) = theirs.analytes.values()
        assert "".join(residue for residue, _ in analyte.peptide) == ours["sequence"]
        assert analyte.peptide.mass == pytest.approx((ours["precursor_mz"] - 1.007276) * ours["charge"], abs=0.01)
        assert sorted(peak[0] for peak in theirs.peak_list) == pytest.approx(ours["mz"])


def test_one_library_in_two_formats_reads_alike(shared):
    def essence(name):
        return [{**row, "source_record": 0, "attributes": 0} for row in made.read(shared / "formats" / name)]

    assert essence("mzspeclib/fetal_brain_tiny.mzSpecLib.json") == essence("mzspeclib/fetal_brain_tiny.mzSpecLib.txt")
    assert essence("ms2/target_predictions.ssl") == essence("ms2/target_predictions.ms2")


@pytest.mark.parametrize(
    "name, origin, decoys",
    [
        ("msp/myPrositLib.msp", "predicted", 0),
        ("msp/target_predictions.msp", "predicted", 0),
        ("msp/yeast2fake_pdeep_lib.msp", "predicted", 0),
        ("dlib/myPrositLib.dlib", "predicted", 0),
        ("msp/head_FTMS_HCD_20_annotated_2019-11-12_filtered.msp", "measured", 0),
        ("sptxt/tinyLib.sptxt", "measured", 3),
        ("mzspeclib/fetal_brain_tiny_consensus_td.mzSpecLib.txt", "measured", 5),
    ],
)
def test_predictions_and_decoys_are_recognised(shared, name, origin, decoys):
    rows = made.read(shared / "formats" / name)
    assert {row["origin"] for row in rows} == {origin}
    assert sum(row["is_decoy"] for row in rows) == decoys


def test_what_is_not_a_peptide_is_refused_by_name(shared):
    for path in (shared / "formats/not-peptides").iterdir():
        with pytest.raises(SpecdbError, match="cross-linked" if "Crosslink" in path.name else "small molecule"):
            made.read(path)
