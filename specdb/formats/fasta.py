"""Protein sequences in FASTA, and in PEFF, which is FASTA with a header and annotations."""

import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from specdb import limits
from specdb.errors import SpecdbError, input_error
from specdb.formats import kinds, records, source
from specdb.formats.fasta_lines import COMMENT, LineError, read_body
from specdb.system.paths import StrPath
from specdb.system.progress import log

NO_TAG = "none"
_DECOY = re.compile(
    r"(?:^|\|)(?:(?:decoy|rev|reverse|reversed|shuffle|shuffled|random|rnd|xxx)[_:-]|#+(?:decoy|rev|rnd)#+)"
    r"|^(?:decoy|reverse|reversed|shuffled|random)(?:\d|\||$)"
    r"|[_:-](?:decoy|reversed|reverse|shuffled|rev)(?:\||$)",
    re.IGNORECASE,
)
# UniProt names the Rev protein of retroviruses REV_HV1H2 and the like.
_REV_PROTEIN = re.compile(r"(?:^|\|)REV_(?:[A-Z]{3}[A-Z0-9]{0,2}|HV[12][A-Z0-9]{2}|9[A-Z0-9]{4})$")
_INDENTED_HEADER = re.compile(r"^[ \t]+>", re.MULTILINE)
# Where files were joined, and the first lacked its last line end.
_JOINED_HEADER = re.compile(r"\n([A-Z*]+)>(?=\S)")
_PEFF_NAME = re.compile(r"\\PName=((?:[^\\]*[^\\\s])?)", re.IGNORECASE)
_NUCLEOTIDE_SAMPLE = 100_000


def usual_tag(accession: str) -> str | None:
    """The usual decoy prefix or suffix that an accession carries, as it is written there."""
    found = _DECOY.search(_REV_PROTEIN.sub("", accession))
    return found[0].strip("|0123456789") if found else None


def is_decoy_accession(text: str) -> bool:
    return usual_tag(text) is not None


def checked_tag(tag: str | None) -> str | None:
    """The value of --decoy-tag."""
    if tag is not None and not (isinstance(tag, str) and tag.strip()):
        raise SpecdbError(f"--decoy-tag is a prefix or a suffix such as rev_, or {NO_TAG}. It cannot be empty.")
    return tag and (NO_TAG if tag.lower() == NO_TAG else tag.strip())


def literal_pattern(text: str) -> str:
    """`re.escape` for Arrow's regular expressions."""
    return "".join(f"\\x{{{ord(letter):x}}}" for letter in text)


def tag_pattern(tag: str) -> str:
    """For Arrow: `tag` at the start or the end of an accession, or of a part of it between `|`."""
    return rf"(?:^|\|){literal_pattern(tag)}|{literal_pattern(tag)}(?:\||$)"


def tagged(accessions: pa.Array | pa.ChunkedArray, pattern: str) -> pa.Array | pa.ChunkedArray:
    """Which accessions fit a pattern of decoys. Arrow's regular expressions take linear time, whoever wrote them."""
    return pc.match_substring_regex(pc.replace_substring_regex(accessions, _REV_PROTEIN.pattern, ""), pattern)


def read_fasta(path: StrPath) -> Iterator[pa.RecordBatch]:
    """The proteins, as `records.PROTEINS`. Sequences are in upper case, and only an inner stop is kept, as `*`."""
    kind = kinds.kind_of(path)
    if kind != kinds.FASTA:
        raise kinds.wrong_kind(
            path, kind, kinds.FASTA, 'Give protein sequences, each under a line that starts with ">".'
        )
    proteins, empty = 0, []
    texts: list[tuple[int, str]] = []
    is_peff, decoy_prefixes = _peff_header(source.head(path))
    for line, text in _whole_entries(path):
        rows = []
        for first_line, entry in _entries(line, text):
            accession, description, sequence = _protein(path, first_line, entry, texts)
            if is_peff:  # the other annotations can be longer than the sequence
                description = name[1] if (name := _PEFF_NAME.search(description)) else ""
            if sequence:
                is_decoy = accession.startswith(decoy_prefixes) or is_decoy_accession(accession)
                rows.append((accession, description, sequence, is_decoy))
            else:
                empty.append(first_line)
        if rows:
            columns = list(zip(*rows, strict=True))
            if not proteins:
                _refuse_nucleotides(path, "".join(columns[2])[:_NUCLEOTIDE_SAMPLE])
            proteins += len(rows)
            yield pa.record_batch(columns, schema=records.PROTEINS)
    if not proteins:
        raise input_error(path, "it holds no protein sequence")
    if texts:
        first = f"The first is {texts[0][1][:40]!r}, at line {texts[0][0]}"
        log.warning(f"{path}: left out {len(texts):,} lines that are text and not sequence. {first}.")
    if empty:
        log.warning("%s: left out %d entries with no sequence (the first at line %d).", path, len(empty), empty[0])


def _peff_header(start: str) -> tuple[bool, tuple[str, ...]]:
    """Whether the file is PEFF, and the prefixes of the databases that it declares to be decoys."""
    if not re.match(r"\s*#\s*PEFF\b", start):
        return False, ()
    databases = re.split(r"#\s*//", start.partition("\n>")[0])
    decoys = (re.search(r"#\s*Prefix=(\S+)", text) for text in databases if re.search(r"(?i)#\s*Decoy=true", text))
    return True, tuple(f"{prefix[1]}:" for prefix in decoys if prefix)


def _whole_entries(path: StrPath) -> Iterator[tuple[int, str]]:
    """Stretches of whole entries without their first ">", and the line on which each starts."""
    line, pending, started = 0, "\n", False
    for block in source.text_blocks(path):
        text = block.decode()
        pending += _INDENTED_HEADER.sub(">", text) if " >" in text or "\t>" in text else text
        if not started and "\n>" in pending:
            title, _, pending = pending.partition("\n>")
            line, started = title.count("\n") + 1, True
            if COMMENT.sub("", title).strip():
                log.warning('%s: left out the text above the first ">", at line %d.', path, line)
        entries, found, rest = pending.rpartition("\n>")
        if found:
            yield line, entries
            line, pending = line + entries.count("\n") + 1, rest
        if len(pending) > limits.LINE_BYTES:
            cause = f"an entry is longer than the limit of {limits.LINE_BYTES >> 20} MB"
            raise input_error(path, cause, at=f"line {line}", fix="Give protein sequences, not a genome.")
    if started:
        yield line, pending


def _entries(line: int, text: str) -> Iterator[tuple[int, str]]:
    for entry in text.split("\n>"):
        while ">" in entry and (end := _JOINED_HEADER.search(entry)):
            yield line, entry[: end.end(1)]
            line, entry = line + entry.count("\n", 0, end.end()), entry[end.end() :]
        yield line, entry
        line += entry.count("\n") + 1


def _protein(path: StrPath, line: int, entry: str, texts: list[tuple[int, str]]) -> tuple[str, str, str]:
    """The lines that are no sequence are added to `texts`."""
    header, _, body = entry.partition("\n")
    words = header.split(None, 1)
    if not words:
        raise input_error(path, "a protein has no name", at=f"line {line}", fix='Write one after the ">".')
    try:
        sequence, left_out = read_body(body, words[0][:60])
    except LineError as error:
        raise input_error(path, error.cause, at=f"line {line + error.offset}", fix=error.fix) from None
    texts += [(line + offset, text[:40]) for offset, text in left_out]
    return words[0], words[1].strip() if len(words) > 1 else "", sequence


def _refuse_nucleotides(path: StrPath, letters: str) -> None:
    # These letters are about 30% of a protein. A peptide or two could be made of them by chance.
    if len(letters) >= 20 and sum(map(letters.count, "ACGTUN")) >= 0.95 * len(letters):
        fix = "Give protein sequences, such as a UniProt proteome, or translate these first."
        raise input_error(path, "it holds nucleotide sequences, not proteins", fix=fix)
