"""Peptide ions that a user lists, each as `PEPTIDEK/2`."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from specdb.chem import proforma
from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.system.progress import log
from specdb.workflow.proteome import Precursors


def listed(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    return ((number, text) for number, line in lines if (text := line.strip()) and not text.startswith("#"))


def read_ions(path: Path, skip_invalid: bool) -> tuple[Precursors, int]:
    """The distinct ions of a file that has one a line, and how many lines were left out."""
    ions: dict[tuple[str, int], None] = {}
    invalid = 0
    for number, text in listed(source.lines(path)):
        try:
            ions[_ion(text)] = None
        except SpecdbError as error:
            if not skip_invalid:
                fix = "Mend it, or leave such lines out with --skip-invalid. Nothing was predicted."
                raise input_error(path, str(error), at=f"line {number}", fix=fix) from None
            log.warning("%s, line %d: not predicted: %s.", path, number, error)
            invalid += 1
    if not ions:
        raise input_error(path, "it holds no peptide ion", fix="Write one a line, such as PEPTIDEK/2.")
    return _precursors(list(ions)), invalid


def parse_ions(placed: Iterable[tuple[str, object]]) -> Precursors:
    """Every ion, in its order. Each comes after the words that say where it is, for an error."""
    ions = []
    for place, text in placed:
        try:
            if not isinstance(text, str):
                raise SpecdbError(f'{text!r:.80} is not text, as "PEPTIDEK/2" is')
            ions.append(_ion(text.strip()))
        except SpecdbError as error:
            raise SpecdbError(f"{place}: {error}. Nothing was predicted.") from None
    return _precursors(ions)


def _ion(text: str) -> tuple[str, int]:
    peptide, charge = proforma.parse_ion(text)
    if len(peptide.sequence) < 2:
        raise SpecdbError(f"{text} has no bond to break")
    return str(peptide), charge


def _precursors(ions: list[tuple[str, int]]) -> Precursors:
    return Precursors(Peptides.parse([text for text, _ in ions]), np.array([charge for _, charge in ions], np.int64))
