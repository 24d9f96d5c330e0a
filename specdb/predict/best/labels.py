"""Isobaric labels. The shipped model has been taught TMT, and takes iTRAQ to act alike."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from specdb.chem.peptides import Peptides
from specdb.system.progress import log

TMT = "[TMT6plex]", "[TMTpro]"
_BORROWED = "iTRAQ4plex", "iTRAQ8plex"


def borrowed_label(modifications: Iterable[str]) -> str | None:
    """The iTRAQ kit that is named in these tags or rules, if one is."""
    return next((kit for text in modifications for kit in _BORROWED if kit in text), None)


def warn_of_borrowed(label: str) -> None:
    log.warning(
        f"Spectra with {label} are predicted by the model of TMT, which is untested on iTRAQ. "
        f"A library of {label} spectra fine-tunes it."
    )


def labelled(peptides: Peptides, labels: Sequence[str], chosen: NDArray) -> Peptides:
    """Each peptide with the label that `chosen` points to, on its N-terminus and its lysines."""
    tags = tuple(dict.fromkeys([*peptides.tags, *labels]))
    own = np.array([tags.index(label) for label in labels], np.uint16)[chosen]
    mods = np.where(peptides.residues == ord("K"), np.repeat(own, peptides.lengths), peptides.mods)
    return replace(peptides, mods=mods, n_term=own, tags=tags)
