"""Which of a protein's peptides suit PRM best."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specdb.chem import proforma
from specdb.chem.digest import cleavage_table
from specdb.chem.rules import Digestion, ModRule

_GOOD_LENGTHS = range(7, 26)
# Methionine oxidises, a first Q or C forms a ring, and NG deamidates: each spreads a peptide over several masses.
_UNSTABLE = re.compile("M|^[QC]|NG")

Candidate = dict[str, Any]  # an assay, with `is_specific`: whether no other protein holds it


@dataclass(frozen=True)
class Picker:
    digestion: Digestion
    proteins: Sequence[str]  # the sequences of those that the name stands for, if the library has them

    def best(self, candidates: Sequence[Candidate], count: int) -> list[Candidate]:
        """The best ions, no sequence of which lies within another's. Shared peptides only if there is no other."""
        specific = [candidate for candidate in candidates if candidate["is_specific"]]
        picked: dict[str, Candidate] = {}
        for candidate in sorted(specific or candidates, key=self._rank):
            sequence = candidate["sequence"].replace("I", "L")
            if len(picked) < count and not any(sequence in other or other in sequence for other in picked):
                picked[sequence] = candidate
        return list(picked.values())

    def _rank(self, candidate: Candidate) -> tuple[Any, ...]:
        """Lower is better. First come the flaws for which a peptide holds only a part of its protein's amount."""
        sequence = candidate["sequence"]
        is_whole, is_ragged = self._ends(sequence)
        usual_charge = min(max(1 + sum(map(sequence.count, "KRH")), 2), 4)
        return (
            any(self._cuts(sequence)) + (not is_whole) + self._is_minor_form(candidate["peptide"]),
            candidate["origin"] != "measured",
            is_ragged + bool(_UNSTABLE.search(sequence)) + (len(sequence) not in _GOOD_LENGTHS),
            -(candidate["replicates"] or 1),
            -len(candidate["mz"]) * (candidate["origin"] == "measured"),
            abs(candidate["charge"] - usual_charge),
            -(candidate["confidence"] or 0),
            candidate["peptide"],
            candidate["charge"],
        )

    def _is_minor_form(self, peptide: str) -> bool:
        """Whether it has a variable modification, or lacks a fixed one, as a C that escaped alkylation does."""
        parsed = proforma.parse(peptide)
        sites, names = {site for site, _ in parsed.modifications}, {m.name for _, m in parsed.modifications}
        bare = {letter for site, letter in enumerate(parsed.sequence, 1) if site not in sites}
        is_lacking = any(bare.intersection(rule.residues) for rule in self._fixed if not rule.terminus)
        return is_lacking or bool(names - {rule.modification.name for rule in self._fixed})

    def _ends(self, sequence: str) -> tuple[bool, bool]:
        """Whether the enzyme makes both ends, and whether it can also cut one residue further out, as in K|K|."""
        for protein in self.proteins:
            if (start := protein.replace("I", "L").find(sequence.replace("I", "L"))) >= 0:
                end = start + len(sequence)
                before, after = (
                    self._cuts(protein[max(start - 2, 0) : start + 1]),
                    self._cuts(protein[end - 1 : end + 2]),
                )
                is_first = start == 0 or protein[:start] == "M"
                return (is_first or before[-1]) and all(after[:1]), any(before[:-1] + after[1:])
        return True, False

    def _cuts(self, residues: str) -> list[bool]:
        """Whether the enzyme cuts each bond."""
        letters = np.frombuffer(residues.encode(), np.uint8)
        return self._cleavages[letters[:-1], letters[1:]].tolist()

    @cached_property
    def _cleavages(self) -> NDArray[np.bool_]:
        return cleavage_table(self.digestion.enzyme)

    @cached_property
    def _fixed(self) -> list[ModRule]:
        return [ModRule.parse(rule) for rule in self.digestion.fixed_mods]
