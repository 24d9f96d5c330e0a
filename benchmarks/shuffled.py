"""Entrapment by shuffling: a proteome, and a list of transitions. It shares no code with specdb's decoys."""

import csv
import random
import re
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np
from pyteomics import mass

from specdb.arrays import ragged
from specdb.workflow.proteome import read_proteins

ENTRAPMENT = "ENTRAPMENT_"  # starts each shuffled protein's name
_TAG = re.compile(r"\(UniMod:(\d+)\)")
_RESIDUE = re.compile(r"(?:\(UniMod:\d+\))?[A-Z](?:\(UniMod:\d+\))?")  # the first one with the N-terminus
_SHIFTS = {"4": 57.021464, "5": 43.005814, "35": 15.994915}
_TRIES = 50


def shuffled_proteome(fasta: Path, out: Path, seed: int = 0) -> Path:
    """Each protein with its residues shuffled between its K and R, which stay, as does a P after one. So
    nearly every tryptic peptide has a twin of the same mass.
    """
    proteins = read_proteins(fasta)
    residues, offsets = ragged.text_bytes(proteins["sequence"])
    is_site = np.isin(residues, list(b"KR"))
    stays = is_site | (np.roll(is_site, 1) & (residues == ord("P")))
    stays[offsets[:-1]] = True
    stretch = np.cumsum(stays | np.roll(stays, 1))
    order = np.argsort(stretch + np.random.default_rng(seed).random(len(residues)) / 2)
    entries = zip(proteins["accession"].to_pylist(), ragged.strings(residues[order], offsets).to_pylist(), strict=True)
    out.write_text("".join(f">{ENTRAPMENT}{accession}\n{sequence}\n" for accession, sequence in entries), "utf-8")
    return out


def with_shuffled_transitions(library: Path, out: Path, seed: int = 0) -> Path:
    """An OpenSWATH list and, for each of its target ions, a twin: the peptide shuffled but for its last residue, with
    the same time and the same intensity at each b and y ion. The charge states of a peptide share a shuffle.
    """
    with library.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    rng, taken = random.Random(seed), {row["PeptideSequence"].replace("I", "L") for row in rows}
    targets = [row for row in rows if "DECOY_" not in row["ProteinName"]]
    peptides = dict.fromkeys(row["FullUniModPeptideName"] for row in targets)
    twins = {peptide: _shuffle(_RESIDUE.findall(peptide), taken, rng) for peptide in peptides}
    for group, transitions in groupby(targets, itemgetter("transition_group_id")):
        rows += [_moved(row, twins[row["FullUniModPeptideName"]], ENTRAPMENT + group) for row in transitions]
    with out.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return out


def _shuffle(residues: list[str], taken: set[str], rng: random.Random) -> list[str]:
    """Of several shuffles to a new sequence, the first that shares at most one b ion with the original."""

    def prefixes(chain: list[str]) -> set[float]:
        return set(np.cumsum([_mass(residue) for residue in chain[:-2]]).round(2))

    first = int(residues[0].startswith("("))  # a modified N-terminus stays too
    inner = residues[first:-1]
    tries = ([*residues[:first], *rng.sample(inner, len(inner)), residues[-1]] for _ in range(_TRIES))
    new = [chain for chain in tries if _sequence(chain).replace("I", "L") not in taken]
    own = prefixes(residues)
    chosen = min(new, key=lambda chain: max(len(prefixes(chain) & own), 1))
    taken.add(_sequence(chosen).replace("I", "L"))
    return chosen


def _moved(row: dict[str, str], residues: list[str], group: str) -> dict[str, object]:
    ordinal, charge = int(row["FragmentSeriesNumber"]), int(row["FragmentCharge"])
    is_y = row["FragmentType"] == "y"
    neutral = sum(map(_mass, residues[-ordinal:] if is_y else residues[:ordinal])) + is_y * mass.fast_mass("")
    return row | {
        "ProductMz": neutral / charge + mass.nist_mass["H+"][0][0],
        "PeptideSequence": _sequence(residues),
        "FullUniModPeptideName": "".join(residues),
        "transition_name": ENTRAPMENT + row["transition_name"],
        **dict.fromkeys(["transition_group_id", "PeptideGroupLabel"], group),
        **dict.fromkeys(["ProteinName", "UniprotID"], f"1/{ENTRAPMENT}{row['ProteinName'].split('/')[1]}"),
    }


def _mass(residue: str) -> float:
    return mass.std_aa_mass[_sequence([residue])] + sum(_SHIFTS[number] for number in _TAG.findall(residue))


def _sequence(residues: list[str]) -> str:
    return _TAG.sub("", "".join(residues))
