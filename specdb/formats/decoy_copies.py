"""Which entries of a FASTA are reversed or shuffled copies of others, and which of each pair is the copy.

Real sequences are anagrams of each other too, and short ones often. So an anagram counts as a copy only if its name is
made from the other's, or if it is too long for chance, or if nearly every short entry has just such a partner.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.anagrams import Anagrams
from specdb.formats.fasta import literal_pattern

Rows = NDArray[np.int64]

# Shares of words in common. Paralogs, isoforms and palindromes share most; a reversal, whole or by peptide, keeps
# about half or more of them backward.
_UNLIKE, _REVERSED = 0.4, 0.3
_SHORTEST_REVERSED, _SHORTEST_SHUFFLED = 20, 25
_MOST = 0.8
_FEWEST_PAIRS = 5  # of short entries, to show a pattern
_SAMPLE, _MOST_MARKS = 2000, 8
_CLEAR_LEAD = 4  # in `_realness`: only a first M gives so much
_DECOY_WORD = r"(?i)\b(decoy|reversed|shuffled|scrambled|randomi[sz]ed)\b"
# Each is commoner than its reverse in the proteomes of human, yeast, E. coli and Sorangium alike.
_DIPEPTIDES = ("PE", "GK", "PG", "TP", "LP", "CP", "PW", "KN", "HP", "WK")


@dataclass(frozen=True, eq=False)
class Copies:
    original: Rows  # for each entry, the one that it is a copy of, or -1
    is_reversed: NDArray[np.bool_]
    by_order: bool  # nothing but their order told some copies from their originals


def find_copies(proteins: pa.Table, is_tagged: NDArray[np.bool_]) -> Copies:
    """`is_tagged` marks the entries with a usual decoy tag, which are the copies in their pairs."""
    anagrams, original, by_order = Anagrams.of(proteins["sequence"]), np.full(len(proteins), -1), False
    if (anagrams.sizes > 1).any():
        headers = pc.binary_join_element_wise(proteins["accession"], proteins["description"], " ")
        for is_marked in _marks(anagrams, proteins, headers):
            _pair_marked(anagrams, is_marked, original)
        is_suspect = is_tagged | ragged.numbers(pc.match_substring_regex(headers, _DECOY_WORD), bool)
        by_order = _pair_unmarked(anagrams, proteins["sequence"], is_suspect, original)
    rows, is_reversed = np.flatnonzero(original >= 0), np.zeros(len(proteins), bool)
    is_reversed[rows] = anagrams.likeness(original[rows], rows)[1] >= _REVERSED
    return Copies(original, is_reversed, by_order)


def _pairs(anagrams: Anagrams, rows: Rows, rank: NDArray) -> tuple[Rows, Rows]:
    """Each of these rows that is not the first of its group by rank, with that first one before it."""
    rows, starts = anagrams.ranked(rows, rank)
    follows = rows != rows[starts]
    return rows[starts][follows], rows[follows]


def _judged(anagrams: Anagrams, firsts: Rows, seconds: Rows) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether each pair is in another order, and whether that is also beyond chance."""
    forward, backward = anagrams.likeness(firsts, seconds)
    lengths = anagrams.lengths[seconds]
    # Two random sequences of n residues have one composition with a chance of about 4000 / n^9, from n = 10 to 50.
    by_chance = np.bincount(anagrams.lengths)[lengths] ** 2.0 * 4000 / np.maximum(lengths, 1) ** 9.0
    is_long = (lengths >= _SHORTEST_SHUFFLED) & (by_chance < 1e-4)
    is_long |= (lengths >= _SHORTEST_REVERSED) & (backward >= 2 * _REVERSED)
    return forward < _UNLIKE, (forward < _UNLIKE) & is_long


def _marks(anagrams: Anagrams, proteins: pa.Table, headers: pa.ChunkedArray) -> list[NDArray[np.bool_]]:
    """For each text that copies add to their originals' names, the entries that have it in that place."""
    rows = np.flatnonzero(anagrams.sizes > 1)
    firsts, seconds = _pairs(anagrams, rows, rows)
    sample = slice(None, None, len(firsts) // _SAMPLE + 1)
    firsts, seconds = firsts[sample], seconds[sample]
    is_unlike, is_sure = _judged(anagrams, firsts, seconds)
    names = [proteins.select(["accession", "description"]).take(side).to_pylist() for side in (firsts, seconds)]
    found: dict[str, list[int]] = defaultdict(list)
    for pair, (first, second) in enumerate(zip(*names, strict=True)):
        if pattern := _added(first, second):
            found[pattern].append(pair)
    marks = []
    for pattern, pairs in sorted(found.items(), key=lambda item: -len(item[1]))[:_MOST_MARKS]:
        is_pattern = is_sure[pairs].any() or len(pairs) >= max(_FEWEST_PAIRS, len(firsts) / 10)
        if is_pattern and is_unlike[pairs].mean() > 0.5 and len(pairs) >= min(2, is_sure.sum()):
            is_marked = ragged.numbers(pc.match_substring_regex(headers, pattern), bool)
            both = np.concatenate([firsts[pairs], seconds[pairs]])
            lead = (_realness(proteins["sequence"].take(both)) * np.where(is_marked[both], 1, -1)).sum() / len(pairs)
            marks += [is_marked] if lead < _CLEAR_LEAD else []  # or else it is the originals that are marked
    return marks


def _added(first: dict[str, str], second: dict[str, str]) -> str | None:
    """A pattern for the header that has what one of these names adds to the other. Digits alone only number names."""
    in_accession = first["accession"] != second["accession"]
    column = "accession" if in_accession else "description"
    short, long = sorted((first[column], second[column]), key=len)
    differing = (at for at, letter in enumerate(short) if letter != long[at])
    start = 0 if long.endswith(short) else next(differing, len(short))
    added = long[start : start + len(long) - len(short)]
    if long[:start] + long[start + len(added) :] != short:
        return None
    if not re.search(r"[^\d\s_.|-]", added):
        return None
    literal = literal_pattern(added)
    if not in_accession:
        return rf"^\S* .*{literal}"
    return f"^{literal}" if not start else rf"^\S*{literal} " if start == len(short) else rf"^\S+{literal}"


def _pair_marked(anagrams: Anagrams, is_marked: NDArray[np.bool_], original: Rows) -> None:
    rows = np.flatnonzero((anagrams.sizes > 1) & (original < 0))
    firsts, seconds = _pairs(anagrams, rows, is_marked[rows])
    is_copy = is_marked[seconds] & ~is_marked[firsts]
    original[seconds[is_copy]] = firsts[is_copy]


def _pair_unmarked(anagrams: Anagrams, sequences: pa.ChunkedArray, is_suspect: NDArray, original: Rows) -> bool:
    """Pair the rest by their sequences. Return whether only the order of the file told which are the originals."""
    rows = np.flatnonzero((anagrams.sizes > 1) & (original < 0))
    firsts, seconds = _pairs(anagrams, rows, rows)
    is_unlike, is_sure = _judged(anagrams, firsts, seconds)
    is_doubled = _is_doubled(anagrams, original, firsts, is_unlike, is_sure)
    counted = is_unlike if is_doubled else is_sure
    if not counted.any():
        return False
    realness = np.zeros(len(original))
    realness[rows] = _realness(sequences.take(rows))
    unnamed = counted & (is_suspect[firsts] == is_suspect[seconds])
    rank, by_order = _rank(realness, firsts[unnamed], seconds[unnamed])
    rank = rank + is_suspect * (np.ptp(rank) + 1)

    long_groups = np.isin(anagrams.group[rows], anagrams.group[firsts[is_sure]])
    kept, others = _pairs(anagrams, rows[long_groups], rank[rows[long_groups]])
    is_copy = _judged(anagrams, kept, others)[0]
    original[others[is_copy]] = kept[is_copy]
    if is_doubled:
        # Half of a group are targets: every other one where each decoy follows its target, or else the better half.
        short, starts = anagrams.ranked(rows[~long_groups], rank[rows[~long_groups]])
        place, size = np.arange(len(short)) - starts, np.bincount(starts)[starts]
        alternates = not is_suspect[short].any() and np.median(seconds - firsts) == 1
        is_copy = place % 2 == 1 if alternates else place >= size / 2
        original[short[is_copy]] = short[starts[is_copy]]
    return by_order


def _is_doubled(anagrams: Anagrams, original: Rows, firsts: Rows, is_unlike: NDArray, is_sure: NDArray) -> bool:
    """Whether the entries come in pairs, as in a list with a decoy for each. Natural anagrams are as often odd ones."""
    settled = np.isin(anagrams.group, anagrams.group[np.concatenate([firsts[is_sure], np.flatnonzero(original >= 0)])])
    sizes, unlike = anagrams.sizes[~settled], is_unlike[~settled[firsts]]
    is_pattern = is_unlike.sum() >= _FEWEST_PAIRS and is_unlike.mean() > 0.5
    return bool(len(unlike) and is_pattern and (sizes % 2 == 0).mean() >= _MOST)


def _realness(sequences: pa.ChunkedArray) -> NDArray[np.float64]:
    """How natural a sequence reads: it starts with M, or is a tryptic peptide, and favours the usual dipeptides."""

    def count(text: str) -> NDArray[np.float64]:
        return ragged.numbers(pc.count_substring(sequences, text), np.float64)

    starts, ends = (ragged.numbers(pc.match_substring_regex(sequences, end), np.float64) for end in ("^M", "[KR]$"))
    lengths = ragged.numbers(pc.binary_length(sequences), np.float64)
    direction = sum(count(pair) - count(pair[::-1]) for pair in _DIPEPTIDES)
    # Among peptides, a first M says nothing.
    return 7 * starts * (starts.mean() > 0.25) + 2 * ends * (lengths < 60) + np.clip(0.1 * direction, -1, 1)


def _rank(realness: NDArray, firsts: Rows, seconds: Rows) -> tuple[NDArray[np.float64], bool]:
    """What puts originals before their copies, and whether it is a guess.

    Tools write all copies after their originals, or all before. That is surer than any one pair's sequences.
    """
    order, leads = np.arange(len(realness), dtype=np.float64), realness[firsts] - realness[seconds]
    clear = np.sign(leads[np.abs(leads) >= _CLEAR_LEAD])
    if len(clear) > len(leads) / 2:
        return (order * np.sign(clear.sum()) if abs(clear.mean()) > _MOST else -realness), False
    if abs(leads.sum()) > 3 * np.linalg.norm(leads):
        return order * np.sign(leads.sum()), False
    return order, bool(len(leads))
