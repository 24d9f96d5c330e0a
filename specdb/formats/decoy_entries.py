"""The targets of FASTA files: the entries that neither their sequence nor a credible tag shows to be decoys."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.errors import input_error
from specdb.formats.decoy_copies import find_copies
from specdb.formats.fasta import NO_TAG, checked_tag, read_fasta, tag_pattern, tagged, usual_tag
from specdb.formats.safe_text import printable
from specdb.system.progress import log

Mask = NDArray[np.bool_]

_SHUFFLED = re.compile("shuffle|random|rnd", re.IGNORECASE)
_WAY_OUT = f"If that is wrong, name the decoys' tag with --decoy-tag, or keep every entry with --decoy-tag {NO_TAG}."


def read_targets(paths: Sequence[Path], tag: str | None, *, keep_shuffled: bool = False) -> dict[Path, pa.Table]:
    """The accession, description and sequence of each file's targets. The log says what was left out."""
    tag = checked_tag(tag)
    files = {path: pa.Table.from_batches(list(read_fasta(path))) for path in paths}
    proteins, offsets = pa.concat_tables(files.values()), ragged.offsets_of(np.array(list(map(len, files.values()))))
    is_decoy, original = np.zeros(len(proteins), bool), np.full(len(proteins), -1)
    if tag != NO_TAG:
        is_decoy, original = _decoys(proteins, ragged.row_of_value(offsets), tag, keep_shuffled)
    if is_decoy.all():
        cause = f"all of its entries are decoys, such as {_name(proteins, 0)}"
        raise input_error(paths[0], cause, fix=f"Give the target proteins, or keep these with --decoy-tag {NO_TAG}.")
    if tag not in (None, NO_TAG) and not (is_decoy & (original < 0)).any() and not keep_shuffled:
        log.warning(f'--decoy-tag has no effect: no entry of {", ".join(p.name for p in files)} is marked "{tag}".')
    targets = {}
    for (path, entries), start, stop in zip(files.items(), offsets[:-1], offsets[1:], strict=True):
        if len(gone := start + np.flatnonzero(is_decoy[start:stop])):
            example = _name(proteins, gone[0])
            if original[gone[0]] >= 0:
                example += f", a reversed or shuffled copy of {_name(proteins, original[gone[0]])}"
            counted = f"left out {len(gone):,} decoy {'entries' if len(gone) > 1 else 'entry'}, as specdb makes its own"
            log.info(f"{path.name}: {counted}. The first is {example}. {_WAY_OUT}")
        spared = ragged.numbers(entries["is_decoy"], bool) & ~is_decoy[start:stop]
        if tag is None and not keep_shuffled and spared.any():
            log.info(
                f"{path.name}: {_name(entries, spared.argmax())} is named like a decoy, but is no copy of a target. "
                f"Such entries are kept ({spared.sum():,}). If they are decoys, name their tag with --decoy-tag."
            )
        targets[path] = entries.filter(~is_decoy[start:stop]).select(["accession", "description", "sequence"])
    return targets


def _decoys(proteins: pa.Table, file: NDArray, tag: str | None, keep_shuffled: bool) -> tuple[Mask, NDArray[np.int64]]:
    """Which entries are decoys, and for those that were found as copies, the original."""
    is_named = _marked(proteins, tag) if tag else np.zeros(len(proteins), bool)
    is_tagged = ragged.numbers(proteins["is_decoy"], bool)
    rest = np.flatnonzero(~is_named)
    copies = find_copies(proteins.take(rest) if tag else proteins, is_tagged[rest])
    is_copy = (copies.original >= 0) & (copies.is_reversed | (not keep_shuffled))
    original = np.full(len(proteins), -1)
    original[rest[is_copy]] = rest[copies.original[is_copy]]
    is_decoy = is_named | (original >= 0)
    if copies.by_order and is_copy.any():
        copy = rest[is_copy][0]
        log.warning(
            f"{_name(proteins, copy)} and {_name(proteins, original[copy])} hold the same residues, and nothing tells "
            f"which is the decoy. Of each such pair, the earlier entry is kept. {_WAY_OUT}"
        )
    if tag is None:
        is_decoy[_believed(proteins, file, original, keep_shuffled)] = True
    return is_decoy, original


def _marked(proteins: pa.Table, tag: str) -> Mask:
    """The entries with the tag in their accession, or else in their description.

    A word that few descriptions have is no tag: some real proteins are decoy receptors.
    """
    in_accession = ragged.numbers(tagged(proteins["accession"], tag_pattern(tag)), bool)
    if in_accession.any():
        return in_accession
    described = ragged.numbers(pc.match_substring(proteins["description"], tag), bool)
    return described & (described.mean() >= 0.1)


def _believed(proteins: pa.Table, file: NDArray, original: NDArray, keep_shuffled: bool) -> list[int]:
    """The entries whose usual tag is borne out. A real protein may be called `NL4-3_Rev` or `random_coil`."""
    suspects = np.flatnonzero(ragged.numbers(proteins["is_decoy"], bool))
    if not len(suspects):
        return []
    names = proteins["accession"].to_pylist()
    known, starts_with_m = set(names), ragged.numbers(pc.starts_with(proteins["sequence"], "M"), bool)
    by_tag: dict[str | None, list[int]] = defaultdict(list)
    for row in suspects.tolist():
        by_tag[usual_tag(names[row])].append(row)
    believed = by_tag.pop(None, [])  # a PEFF header declares these
    for tag, rows in by_tag.items():
        assert tag
        if _SHUFFLED.search(tag) and (keep_shuffled or len(suspects) == len(proteins)):
            continue
        word, looks_real = tag.strip("_:-#").lower(), starts_with_m[rows].mean() > 0.5
        share = (np.bincount(file[rows], minlength=file[-1] + 1) / np.bincount(file)).max()
        is_common = share == 1 or (share >= 1 / 3 and len(rows) >= 3)
        has_targets = np.mean([names[row].replace(tag, "", 1) in known for row in rows]) > 0.5
        if (
            (original[rows] >= 0).mean() >= 0.5
            or ((is_common or has_targets) and not (word == "rev" and looks_real))
            or (word == "decoy" and not looks_real)
        ):
            # A name that has the tag and also gets it once more is a target's.
            believed += [row for row in rows if known.isdisjoint((tag + names[row], names[row] + tag))]
    return believed


def _name(proteins: pa.Table, row: int | np.integer) -> str:
    return printable(proteins["accession"][int(row)].as_py()[:80])
