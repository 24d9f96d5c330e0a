"""Peptide ions that a user lists, each as `PEPTIDEK/2`."""

import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from specdb.chem import proforma
from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.system.progress import log
from specdb.workflow.proteome import Precursors


def _listed(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    return ((number, text) for number, line in lines if (text := line.strip()) and not text.startswith("#"))


def read_ions(path: Path, skip_invalid: bool) -> tuple[Precursors, int]:
    """The distinct ions of a file that has one a line, and how many lines were left out."""
    ions: dict[tuple[str, int], None] = {}
    invalid = 0
    for number, text in _listed(source.lines(path)):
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


def parse_ions(given: Any) -> Precursors:
    """Every ion of a list, a column or an open text file, in its order."""
    if isinstance(given, io.TextIOBase):
        place, numbered = f"{getattr(given, 'name', 'the text')}, line", _listed(enumerate(given, 1))
    else:
        texts = given.to_pylist() if hasattr(given, "to_pylist") else given
        is_one = isinstance(texts, str | bytes) or not isinstance(texts, Iterable)
        place, numbered = "ion", enumerate([texts] if is_one else texts, 1)
    ions = []
    for number, text in numbered:
        try:
            if not isinstance(text, str):
                raise SpecdbError(f'{text!r:.80} is not text, as "PEPTIDEK/2" is')
            ions.append(_ion(text.strip()))
        except SpecdbError as error:
            raise SpecdbError(f"{place} {number}: {error}. Nothing was predicted.") from None
    return _precursors(ions)


def _ion(text: str) -> tuple[str, int]:
    peptide, charge = proforma.parse_ion(text)
    if len(peptide.sequence) < 2:
        raise SpecdbError(f"{text} has no bond to break")
    return str(peptide), charge


def _precursors(ions: list[tuple[str, int]]) -> Precursors:
    return Precursors(Peptides.parse([text for text, _ in ions]), np.array([charge for _, charge in ions], np.int64))
