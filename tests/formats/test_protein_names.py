"""Names of proteins, fields that list them, and FASTA headers. The headers are laid out as each database's are."""

import duckdb
import pytest

from specdb.formats.fasta_headers import read_header
from specdb.formats.protein_lists import split_proteins
from specdb.formats.protein_names import identifiers, is_marked_contaminant
from specdb.version import DATA

GENCODE = "ENSP00000494750.1|ENST00000646664.1|ENSG00000075624.17|OTTHUMG00000023268.12|-|ACTB-217|ACTB|375"
NAMES = [
    ("P60709", "P60709", False),
    ("sp|P60709|ACTB_HUMAN", "P60709", False),
    ("P60709|ACTB_HUMAN", "P60709", False),
    ("SWISS-PROT:P61769", "P61769", False),
    ("sp|P04637-2|P53_HUMAN", "P04637-2", False),
    ("sp|ALBU_BOVIN|", "ALBU_BOVIN", False),
    ("gi|4501885|ref|NP_001092.1|", "NP_001092", False),
    ("NP_001092.1", "NP_001092", False),
    (GENCODE, "ENSP00000494750", False),
    ("CON__P02769", "P02769", True),
    ("sp|Cont_P02769|ALBU_BOVIN", "P02769", True),
    ("contam_sp|P02769|ALBU_BOVIN", "P02769", True),
    ("sp|P02769|ALBU_BOVIN_CONTAMINANT", "P02769", True),
    ("sp|cRAP001|P00330|ADH1_YEAST", "P00330", True),
    ("sp|P12345|CONA_CANEN", "P12345", False),
    ("contig_12", "contig_12", False),
    ("AT1G01010.2", "AT1G01010.2", False),  # an isoform, and no version
]


@pytest.mark.parametrize(("name", "identifier", "is_marked"), NAMES)
def test_what_a_name_says(name, identifier, is_marked):
    assert (identifiers(name)[0], is_marked_contaminant(name)) == (identifier, is_marked)


def test_the_macros_read_names_alike():
    statements = duckdb.extract_statements((DATA / "sql" / "lookups.sql").read_text(encoding="utf-8"))
    with duckdb.connect() as connection:
        connection.execute(next(each for each in statements if "MACRO _protein_id" in each.query))
        found = [connection.execute("SELECT _protein_id(?)", [name]).fetchone()[0] for name, _, _ in NAMES]
    assert found == [identifier for _, identifier, _ in NAMES]


@pytest.mark.parametrize(
    ("text", "names", "is_all"),
    [
        ("A/PR/8/34_HA", ["A/PR/8/34_HA"], True),
        ("1/A/PR/8/34_HA", ["A/PR/8/34_HA"], True),
        ("10/2020_construct", ["10/2020_construct"], True),
        ("Heavy chain", ["Heavy chain"], True),
        ("IgG1 heavy chain; Na/K pump, alpha", ["IgG1 heavy chain", "Na/K pump, alpha"], True),
        ("2/Heavy chain/B", ["Heavy chain", "B"], True),
        ("1/3/IPI00022488/ENSP00000265983/P02790", ["IPI00022488", "ENSP00000265983", "P02790"], True),
        ("DECOY_2/A/B", ["DECOY_A", "DECOY_B"], True),
        ("sp|P25491|MAS5_YEAST/sp|P25492|MAS6_YEAST", ["sp|P25491|MAS5_YEAST", "sp|P25492|MAS6_YEAST"], True),
        ("P00001, P00002", ["P00001", "P00002"], True),
        ("YAL001C TFC3 SGDID:S000000001, Chr I", ["YAL001C"], False),
        ("1/sp|P05023|AT1A1_HUMAN Na/K ATPase; alpha 1", ["sp|P05023|AT1A1_HUMAN"], False),
        ("P00001 One; P00002 Two", ["P00001", "P00002"], False),
        ("mine Something OS=Homo sapiens", ["mine"], False),
        (" ; ", [], True),
    ],
)
def test_a_field_splits_only_on_evidence(text, names, is_all):
    assert split_proteins(text) == (names, is_all)


@pytest.mark.parametrize(
    ("header", "gene", "organism"),
    [
        ("sp|P60709|ACTB_HUMAN Actin OS=Homo sapiens OX=9606 GN=ACTB PE=1 SV=1", "ACTB", "Homo sapiens"),
        ("tr|A0A000|A_ECOLI Thing OS=Escherichia coli (strain K12) GN=b 12", "b 12", "Escherichia coli (strain K12)"),
        ("sp|P02769|ALBU_BOVIN", None, None),
        ("ENSMUSP00000098066.5 pep gene:ENSMUSG00000029580.15 gene_symbol:Actb description:actin [Source:MGI Symbol]",
         "Actb", "Mus musculus"),
        ("ENSP00000000001.1 pep gene:ENSG00000000002.1 transcript:ENST1", "ENSG00000000002.1", "Homo sapiens"),
        (GENCODE, "ACTB", "Homo sapiens"),
        ("NP_001092.1 actin, cytoplasmic 1 [Homo sapiens]", None, "Homo sapiens"),
        ("WP_000000001.1 [acyl-carrier-protein] synthase [[Clostridium] innocuum]", None, "[Clostridium] innocuum"),
        ("P1 Pasted\u00a0OS=Homo\u00a0sapiens\tGN=A", "A", "Homo sapiens"),
        ("NP_001092.1 ACTB [organism=Homo sapiens] [GeneID=60]", "ACTB", "Homo sapiens"),
        ("lcl|NC_000913.3_prot_NP_414542.1_1 [gene=thrL] [protein=thr operon leader peptide]", "thrL", None),
        ("sp|P00441|SODC_HUMAN Superoxide dismutase [Cu-Zn]", None, None),
    ],
)  # fmt: skip
def test_headers(header, gene, organism):
    accession, _, description = header.partition(" ")
    assert read_header(accession, description) == (gene, organism, False)
