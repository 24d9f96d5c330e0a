"""The names in a library's field of proteins. A name may hold slashes and spaces, so those split only on evidence."""

import re

from specdb.formats.protein_names import UNIPROT

# SpectraST writes 2/A/B, and 1/2/A/B for a field that had a count already. OpenSWATH puts DECOY_ before the count.
_COUNTED = re.compile(r"(DECOY_)?(?:1/(?=\d{1,3}/))?(\d{1,3})/(.+)")
_ACCESSION = re.compile(
    rf"""(?:[A-Za-z-]+[:_]+)?(?:
        [^\s|]+\|\S* | {UNIPROT}(?:-\d+)? | [A-Z\d]+_[A-Z\d]{{3,5}}  # sp|P02769|ALBU_BOVIN, P02769 and ALBU_BOVIN
        | [A-Za-z][A-Za-z_]*\d{{5,}}(?:\.\d+)?  # those of Ensembl, RefSeq, GenBank and IPI
        | Y[A-P][LR]\d{{3}}[WC](?:-[A-Z])? | AT[1-5CM]G\d{{5}}(?:\.\d+)?  # those of yeast and Arabidopsis
    )""",
    re.VERBOSE,
)
_HEADER_FIELD = re.compile(r" (?:OS|GN|Tax_Id)=")


def split_proteins(text: str) -> tuple[list[str], bool]:
    """The names in `A;B`, `2/A/B` or `A and its description`, and whether they are all that the text says."""
    text, prefix, count = text.strip(), "", None
    if found := _COUNTED.fullmatch(text):
        parts = found[3].split("/")
        if int(found[2]) in (1, len(parts)) or _starts_with_accession(parts[0]):
            text, prefix, count = found[3], found[1] or "", int(found[2])
    parts = text.split("/") if count == text.count("/") + 1 > 1 else text.split(";")
    entries = [entry for part in parts for entry in _entries(part.strip()) if entry]
    if any(leading_name(entry) != entry for entry in entries[:1]):  # a description may hold semicolons itself
        entries = [entries[0], *filter(_starts_with_accession, entries[1:])]
        return [prefix + leading_name(entry) for entry in entries], False
    names = list(map(leading_name, entries))
    return [prefix + name for name in names], names == entries


def leading_name(text: str) -> str:
    """The accession before a description. Other words, such as "Heavy chain", are one name."""
    words = text.split(None, 1)
    return words[0] if len(words) > 1 and (_starts_with_accession(text) or _HEADER_FIELD.search(text)) else text.strip()


def _entries(text: str) -> list[str]:
    for separator in "/,":
        if separator in text and all(_ACCESSION.fullmatch(part.strip()) for part in text.split(separator)):
            return [part.strip() for part in text.split(separator)]
    return [text]


def _starts_with_accession(text: str) -> bool:
    return any(len(word) < 300 and _ACCESSION.fullmatch(word) for word in text.split(None, 1)[:1])
