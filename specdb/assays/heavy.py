"""The heavy-labelled twin of a peptide."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from specdb.chem.peptides import Peptides
from specdb.chem.proforma import parse_tags
from specdb.chem.rules import ModRule


def labelled(peptides: Peptides, rules: Sequence[ModRule]) -> tuple[Peptides, NDArray[np.bool_]]:
    """The peptides with their labels, and which of them that changes. One that carries a label already has no twin."""
    names = {rule.modification.name for rule in rules}
    held = [[modification.name for modification in parse_tags(tag)] for tag in peptides.tags]
    is_label = np.array([any(name in names or name.startswith("Label:") for name in site) for site in held])
    starts, ends = peptides.offsets[:-1], peptides.offsets[1:] - 1
    is_free = np.repeat(~np.logical_or.reduceat(is_label[peptides.mods], starts), peptides.lengths)
    mods, tags = peptides.mods.copy(), list(peptides.tags)
    for rule in rules:
        sites = {"N": starts, "C": ends}.get(rule.terminus, np.arange(len(mods)))
        sites = sites[is_free[sites] & np.isin(peptides.residues[sites], list(rule.residues.encode()))]
        # Each rule has a copy of every tag, with its label added in the order that gives a peptide one spelling.
        mods[sites] = peptides.mods[sites] + len(tags)
        tags += [_with_label(site, rule.modification.name) for site in held]
    return replace(peptides, mods=mods, tags=tuple(tags)), np.logical_or.reduceat(mods != peptides.mods, starts)


def _with_label(names: Sequence[str], label: str) -> str:
    """The tag of a site. A heavy reagent, such as Dimethyl:2H(4), takes the place of its light form."""
    return "".join(f"[{name}]" for name in sorted([label, *(n for n in names if not label.startswith(f"{n}:"))]))
