"""Which names and which FASTA entries are one protein, and what follows for a peptide that some of them hold."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.formats.fasta import literal_pattern
from specdb.formats.protein_names import identifiers, is_marked_contaminant, without_isoform

_FEW = 100  # names
_REFSEQ_ISOFORM = re.compile(r"[NXY]P_\d+ (.+?),? isoform \S")


class Annotation(NamedTuple):
    """The derived columns of a spectrum."""

    proteins: list[str] | None
    genes: list[str] | None
    is_proteotypic: bool | None
    is_contaminant: bool | None


class Report(NamedTuple):
    """What one source said of a sequence."""

    proteins: Sequence[str]
    genes: Sequence[str]


@dataclass(slots=True)
class _Entry:
    accession: str
    description: str
    source_id: str | None
    gene: str | None
    organism: str | None
    is_contaminant: bool
    protein: str = ""  # the same for all spellings of one protein

    @property
    def rank(self) -> tuple[bool, bool, int, str]:
        """The spelling to list comes first. It does not depend on the order in which the files came."""
        return self.is_contaminant, not self.gene, -len(self.accession), self.accession


class Catalog:
    """The entries of some FASTA files, by their row in a table with the columns of `proteins`, or some of them."""

    def __init__(self, proteins: pa.Table) -> None:
        names = ("accession", "description", "source_id", "gene", "organism", "is_contaminant")
        columns = (proteins[n].to_pylist() if n in proteins.column_names else [None] * len(proteins) for n in names)
        self._entries = [
            _Entry(accession or "", description or "", source_id, gene, organism, bool(is_contaminant))
            for accession, description, source_id, gene, organism, is_contaminant in zip(*columns, strict=True)
        ]
        self._protein_of: dict[str, str] = {}  # by accession, and by each name that has been asked for
        self._by_entry_name: dict[str, str] = {}
        self._spellings: dict[str, list[_Entry]] = defaultdict(list)  # of each protein, the best first
        self._identify()

    def spelling(self, name: str) -> str:
        """The name that a protein is listed under."""
        entries = self._spellings.get(self._protein(name))
        return entries[0].accession if entries else name

    def annotate(self, rows: Iterable[int], reports: Sequence[Report]) -> Annotation:
        """For a sequence that these entries hold. They are listed first, and then what only sources have named."""
        holders = sorted((self._entries[row] for row in rows), key=lambda entry: entry.rank)
        listed: dict[str, str] = {}
        for entry in holders:
            listed.setdefault(entry.protein, entry.accession)
        is_proteotypic = self._are_of_one_gene(listed) if holders else None
        listed = dict(sorted(listed.items(), key=lambda pair: pair[1]))
        reported = _united(report.proteins for report in reports)
        fullest = {self._protein(name): name for name in sorted(reported, key=_fullness)}
        for protein in map(self._protein, reported):
            listed.setdefault(protein, self.spelling(fullest[protein]))
        genes = [gene for protein in listed if (gene := self._gene(protein))]
        genes += _united(report.genes for report in reports)
        is_contaminant = any(entry.is_contaminant for entry in holders) or any(map(is_marked_contaminant, reported))
        return Annotation(
            list(listed.values()) or None,
            list(dict.fromkeys(genes)) or None,
            is_proteotypic,
            is_contaminant if holders or is_contaminant else None,
        )

    def _identify(self) -> None:
        ranked = sorted(self._entries, key=lambda entry: entry.rank)
        parsed = [identifiers(entry.accession) for entry in ranked]
        for identifier, entry_name in parsed:
            if entry_name:  # UniProt's isoforms have the entry name of their protein
                self._by_entry_name.setdefault(entry_name, without_isoform(identifier))
        in_file: dict[tuple[str, str | None], set[str]] = defaultdict(set)
        for entry, (identifier, entry_name) in zip(ranked, parsed, strict=True):
            if entry_name:
                in_file[identifier, entry.source_id].add(entry_name)
        for entry, (identifier, entry_name) in zip(ranked, parsed, strict=True):
            # A file that has an accession under several entry names lists variants, which stay apart.
            names = in_file.get((identifier, entry.source_id), ())
            is_variant = entry_name and len(names) > 1 and entry_name != min(names)
            protein = entry.accession if is_variant else self._by_entry_name.get(identifier, identifier)
            entry.protein = self._protein_of.setdefault(entry.accession, protein)
            self._spellings[entry.protein].append(entry)

    def _protein(self, name: str) -> str:
        if name not in self._protein_of:
            identifier, _ = identifiers(name)
            self._protein_of[name] = self._by_entry_name.get(identifier, identifier)
        return self._protein_of[name]

    def _gene(self, protein: str) -> str | None:
        return next((entry.gene for entry in self._spellings.get(protein, ()) if entry.gene), None)

    def _are_of_one_gene(self, proteins: Iterable[str]) -> bool:
        """Bovine and human albumin are both ALB, so the organisms must agree too, where they are known."""
        genes, organisms = set(), set()
        for protein in proteins:
            entries = [*self._spellings[protein], *self._spellings.get(without_isoform(protein), ())]
            isoform = _REFSEQ_ISOFORM.match(f"{protein} {entries[0].description}")
            named = next((entry.gene for entry in entries if entry.gene), None)
            genes.add(named or (isoform[1] if isoform else without_isoform(protein)))
            organisms.add(next((entry.organism for entry in entries if entry.organism), None))
        return len(genes) == 1 and len(organisms - {None}) <= 1


def are_plain(names: Sequence[str]) -> bool:
    """Whether none of these distinct names is a contaminant's, or may be another's spelling."""
    parts = [part for name in names for part in identifiers(name) if part]
    return len(parts) == len(set(parts)) and not any(map(is_marked_contaminant, names))


def related_rows(proteins: pa.Table, rows: NDArray, names: Sequence[str]) -> NDArray[np.int64]:
    """The entries that a catalog needs to annotate these rows and names. A small write is spared all the others."""
    accessions = proteins["accession"].fill_null("")
    for _ in range(3):  # an entry name leads to an identifier, and that to its other spellings
        if len(rows) + len(names) > _FEW:
            return np.arange(len(proteins))
        named = [*accessions.take(rows).to_pylist(), *names]
        parts = {without_isoform(part) for name in named for part in identifiers(name) if part is not None}
        rows = np.flatnonzero(pc.match_substring_regex(accessions, "|".join(map(literal_pattern, parts)) or "^$"))
    return rows


def _fullness(name: str) -> tuple[bool, int, str]:
    return not is_marked_contaminant(name), len(name), name


def _united(lists: Iterable[Sequence[str]]) -> list[str]:
    """Where the sources agree, their order stays, since the first name may be the leading protein."""
    distinct = {tuple(names) for names in lists if names}
    return list(distinct.pop()) if len(distinct) == 1 else sorted(set().union(*distinct))
