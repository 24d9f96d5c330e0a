"""What the name of a protein says: which protein it is under any spelling, and whether it is a contaminant."""

import re

# MaxQuant's CON__, Cont_ of the universal contaminant library, FragPipe's contam_, and those of cRAP and its copies.
_CONTAMINANT_MARK = re.compile(
    r"(?:(?<![^|])(?:CON_|Con_|con_|(?i:cont_|contam[_:|-]|contaminant[_:|-]|crap(?:\d*\||[_:-])))_?)"
    r"|(?i:[_:-]contam(?:inant)?)(?![^|])"
)
_DATABASE = re.compile(
    r"(?:gi\|\d+\|)?(?:sp|tr|ref|gb|emb|dbj|SWISS-PROT|TREMBL|ENSEMBL|REFSEQ)[|:]([^|]+)(?:\|([^|]*))?"
)
UNIPROT = r"(?:[OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d(?:[A-Z][A-Z\d]{2}\d){1,2})"
_BARE_UNIPROT = re.compile(rf"({UNIPROT}(?:-\d+)?)\|([A-Z\d]+_[A-Z\d]+)")
_ISOFORM = re.compile(rf"({UNIPROT})-\d+")
# Ensembl and RefSeq count the versions of a protein. GENCODE adds the names of its transcript and gene.
_VERSIONED = re.compile(r"(ENS[A-Z]*P\d+|[ANWXY]P_\d+)(?:\.\d+)?(?:\|.*)?")


def is_marked_contaminant(name: str) -> bool:
    return bool(_CONTAMINANT_MARK.search(name))


def identifiers(name: str) -> tuple[str, str | None]:
    """What stays of a name in all of its spellings, and UniProt's entry name if it has one.

    `sp|P60709|ACTB_HUMAN` gives P60709 and ACTB_HUMAN, `CON__P02769` gives P02769, and `NP_001092.1` gives NP_001092.
    """
    bare, entry_name = _CONTAMINANT_MARK.sub("", name) or name, None
    if found := _DATABASE.fullmatch(bare) or _BARE_UNIPROT.fullmatch(bare):
        bare, entry_name = found[1], found[2] or None
    versioned = _VERSIONED.fullmatch(bare)
    return versioned[1] if versioned else bare, entry_name


def without_isoform(identifier: str) -> str:
    """UniProt calls the isoforms of P04637 P04637-2 and so on."""
    return found[1] if (found := _ISOFORM.fullmatch(identifier)) else identifier
