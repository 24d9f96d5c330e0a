import gzip

import pyarrow as pa
import pytest
from pyteomics import fasta

from specdb.errors import SpecdbError
from specdb.formats import source
from specdb.formats.fasta import is_decoy_accession, read_fasta
from tests.formats.fuzzing import fuzz
from tests.formats.runs.samples import FASTA, RUNS

PROTEINS = [
    ("sp|P1|ONE_HUMAN", "The café protein OS=Homo sapiens", "MKWVTFISLLLLFSSAYSR", False),
    ("rev_sp|P1|ONE_HUMAN", "", "RSYASSFLLLLSIFTVWKM", True),
]


def read(tmp_path, text):
    (tmp_path / "proteins").write_text(text, encoding="utf-8")
    return [tuple(row.values()) for batch in read_fasta(tmp_path / "proteins") for row in batch.to_pylist()]


@pytest.mark.parametrize(
    "text",
    [
        FASTA,
        FASTA.replace("MKWVTFISLL", "1 mkwvt fisll"),
        FASTA.replace("YSR", "YSR*\n; a comment"),
        FASTA.replace("\n", " \n\n  ").replace(">", "> "),
        "My proteins\n" + FASTA.rstrip(),
    ],
)
@pytest.mark.parametrize("block", [5, 2**21])
def test_proteins(tmp_path, monkeypatch, text, block):
    monkeypatch.setattr(source, "_BLOCK_BYTES", block)
    assert read(tmp_path, text) == PROTEINS


def test_an_entry_with_no_sequence_is_reported(tmp_path, caplog):
    assert read(tmp_path, FASTA + ">empty\n") == PROTEINS
    assert "no sequence (the first at line 6)" in caplog.text


@pytest.mark.parametrize(
    "accession",
    ["DECOY_P1", "rev_sp|P1|A", "REV__P1", "REV_P12345", "Reverse_P1", "XXX_P1", "###REV###P1", "sp|P1_REVERSED|A",
     "sp|DECOY_P1|A", "P1_decoy", "random_seq_1", "shuffled12", "rev_ACTB", "rev_ALBU_HUMAN"],
)  # fmt: skip
def test_decoys(accession):
    assert is_decoy_accession(accession)


@pytest.mark.parametrize("accession", ["sp|P04618|REV_HV1H2", "sp|Q9UBZ9|REV1_HUMAN", "REV3L", "CON__P1", "Revolver"])
def test_targets(accession):
    assert not is_decoy_accession(accession)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (">gene\n" + "ACGTNacgt" * 10, "nucleotide sequences"),
        (RUNS["mgf"], "it is an MGF file of spectra, not a FASTA file"),
        (RUNS["mzML"], "it is an mzML run, not a FASTA file"),
        ("MKWVTFISLL\n", "it is not a FASTA file"),
        (">only a name\n", "holds no protein sequence"),
        (FASTA.replace("SSAY", "SS?Y"), r"line 3: '\?' in the sequence of sp"),
        (FASTA + ">\nPEPTIDE\n", "line 6: a protein has no name"),
    ],
    ids=lambda text: text[-20:],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(SpecdbError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("body", "sequence"),
    [
        ("MKAADEF*QVSLK*", "MKAADEF*QVSLK"),
        ("*MKGFA.\nSSDEF..K.", "*MKGFA*SSDEF**K"),
        ("MKW--VTF\nISLL-", "MKWVTFISLL"),
        ("1. MKWVTFISLL LLFSSAYSRG 20\n21 VFRRU", "MKWVTFISLLLLFSSAYSRGVFRRU"),
        ("mkwvtfisll llfssaysrg\nvfrru", "MKWVTFISLLLLFSSAYSRGVFRRU"),
        ("MKWVTFisllllFSSAYSR\nGvfrr", "MKWVTFISLLLLFSSAYSRGVFRR"),
        ("MKWV TFISLLLLF", "MKWVTFISLLLLF"),
    ],
)
def test_stops_keep_their_place_and_layout_goes(tmp_path, caplog, body, sequence):
    assert read(tmp_path, f">a\n{body}\n" + FASTA) == [("a", "", sequence, False), *PROTEINS]
    assert not caplog.text


TEXTS = [
    "Sequence unavailable", "Sequenceunavailable", "No sequence available", "serum albumin", "protein", "//",
    "HYPOTHETICAL PROTEIN", "OS=Homo sapiens OX=9606", "sp|P02769|ALBU_BOVIN", "P02769", "ENSP00000295897.4",
    "Total: 2 sequences", "[Bos taurus]", "Heavy chain",
]  # fmt: skip


@pytest.mark.parametrize("text", TEXTS)
def test_text_is_never_read_as_sequence(tmp_path, caplog, text):
    assert read(tmp_path, FASTA.replace("MKWV", f"{text}\nMKWV", 1) + text) == PROTEINS
    assert f"left out 2 lines that are text and not sequence. The first is {text!r}, at line 2" in caplog.text
    with pytest.raises(SpecdbError, match=r'line 3: .* is not a sequence.*put ">" before it'):
        read(tmp_path, FASTA.replace("LLFSS", f"{text}\nLLFSS", 1))


def test_a_name_in_capitals_that_lost_its_mark(tmp_path):
    with pytest.raises(SpecdbError, match="line 3: 'ALBUMIN', within the sequence of a, is not a sequence"):
        read(tmp_path, ">a\nMKWVTFISLL\nALBUMIN\nMKWVTFISLL\n")
    assert read(tmp_path, ">a\nMKWVTFISLL\nSGCUG\n") == [("a", "", "MKWVTFISLLSGCUG", False)]


def test_a_placeholder_is_no_protein(tmp_path):
    assert read(tmp_path, ">ENSP1\nSequence unavailable\n" + FASTA) == PROTEINS


def test_files_joined_without_a_line_end(tmp_path, caplog):
    assert read(tmp_path, FASTA.rstrip() + FASTA + ">empty") == PROTEINS * 2
    assert "at line 10" in caplog.text


def test_fuzzed(tmp_path):
    outcomes = fuzz(lambda path: list(read_fasta(path)), FASTA.encode(), tmp_path / "proteins")
    assert outcomes["read"] and outcomes["refused"]


def test_real_files_equal_pyteomics(shared):
    for path in [*(shared / "data/fasta").iterdir(), shared / "formats/paired/yeast-crux/small-yeast.fasta"]:
        table = pa.Table.from_batches(read_fasta(path))
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
            headers, sequences = zip(*fasta.FASTA(file), strict=True)
        assert table["accession"].to_pylist() == [header.split()[0] for header in headers]
        assert table["sequence"].to_pylist() == list(sequences)
        assert sum(table["is_decoy"].to_pylist()) == (4136 if "with-decoys" in path.name else 0)


def test_peff(tmp_path):
    header = "# PEFF 1.0\n# //\n# Prefix=sp\n# Decoy=false\n# //\n# Decoy=true\n# Prefix=mix\n# //\n"
    entries = ">sp:P1 \\PName=The protein \\VariantSimple=(2|R)\nMKWVTF\n>mix:P1 \\Length=6\nFTVWKM\n"
    (tmp_path / "a.peff").write_text(header + entries, encoding="utf-8")
    found = [tuple(row.values()) for batch in read_fasta(tmp_path / "a.peff") for row in batch.to_pylist()]
    assert found == [("sp:P1", "The protein", "MKWVTF", False), ("mix:P1", "", "FTVWKM", True)]
