"""The gene and the organism in a FASTA header, as UniProt, Ensembl, GENCODE and NCBI write them."""

import re
from typing import NamedTuple

from specdb.formats.protein_names import is_marked_contaminant

# Ensembl's headers name no organism, but its identifiers have a code for each.
_ENSEMBL_SPECIES = {
    "": "Homo sapiens", "MUS": "Mus musculus", "RNO": "Rattus norvegicus", "DAR": "Danio rerio", "BTA": "Bos taurus",
    "SSC": "Sus scrofa", "GAL": "Gallus gallus",
}  # fmt: skip
_ENSEMBL = re.compile(r"ENS([A-Z]*)P\d")
_GENCODE = re.compile(r"ENS[A-Z]*P[\d.]+\|ENS[^|]*\|ENS[^|]*\|[^|]*\|[^|]*\|[^|]*\|([^|]+)\|\d+")
_UNTIL_NEXT_FIELD = r"(\S.*?)(?= [A-Z]{2}=|$)"
# Of each kind, the first that is found counts.
_GENES = (
    re.compile(rf"(?<!\S)GN={_UNTIL_NEXT_FIELD}"),
    re.compile(r"(?<!\S)(?:gene_symbol:|Gene_Symbol=)([^\s;-][^\s;]*)"),
    re.compile(r"\[gene=([^\[\]]+)\]"),
    re.compile(r"^(\S+) \[organism=[^\[\]]+\] \[GeneID="),
    re.compile(r"(?<!\S)gene[:=]([^\s;]+)"),  # Ensembl's identifier, where a gene has no symbol
)
_ORGANISMS = (
    re.compile(rf"(?<!\S)OS={_UNTIL_NEXT_FIELD}"),
    re.compile(r"\[organism=([^\[\]]+)\]"),
    re.compile(r"\[((?:[A-Z]|\[[A-Z][a-z]+\])[^\[\]=:]* [^\[\]=:]*)\]$"),
)
_SAID_CONTAMINANT = re.compile(r"^\W?contaminant\b|\bCONTAMINANT\b|[\[(]contaminant[\])]|^Contaminant\b")
_LONGEST = 4000  # of a description that is searched. NCBI's nr joins thousands of headers into one.


class Header(NamedTuple):
    gene: str | None
    organism: str | None
    is_contaminant: bool


def read_header(accession: str, description: str) -> Header:
    """Nothing is guessed: the ALBU of ALBU_HUMAN is no gene."""
    description = " ".join(description.partition("\x01")[0][:_LONGEST].split())
    gencode, ensembl = _GENCODE.match(accession), _ENSEMBL.match(accession)
    return Header(
        gencode[1] if gencode else _first(_GENES, description),
        _first(_ORGANISMS, description) or (_ENSEMBL_SPECIES.get(ensembl[1]) if ensembl else None),
        is_marked_contaminant(accession) or bool(_SAID_CONTAMINANT.search(description)),
    )


def _first(patterns: tuple[re.Pattern[str], ...], text: str) -> str | None:
    return next((found[1].strip() for pattern in patterns if (found := pattern.search(text))), None)
