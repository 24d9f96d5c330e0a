"""What every reader of search results gives, and the ways that files point at a spectrum."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from specdb.errors import SpecdbError
from specdb.formats import source
from specdb.formats.implied import Fixed as Fixed
from specdb.formats.numbers import number, whole_number
from specdb.formats.runs.acquisition import scan_in_id

Written = tuple[tuple[int, str], ...]  # the site and the text of each modification, as `Spellings.placed` takes them

CROSS_LINK = "the match is a cross-link, and a library holds linear peptides only"

_DTA_NAME = re.compile(r"(.+)\.(\d{1,15})\.\d+\.(\d{0,3})(?:\.[a-z]{3}|_\d+)?", re.IGNORECASE)
_RESULT_SUFFIX = re.compile(r"(\.(decoy|target))?(\.(sqt|pin|pout|tsv|pep|pepxml|mzid|mztab|idxml))?$", re.IGNORECASE)


class CarriedPeaks(NamedTuple):
    """Lists with ";" between their items."""

    mz: str
    intensity: str
    labels: str


@dataclass(slots=True)
class Match:
    """One peptide-spectrum match, as its file words it."""

    peptide: str = ""  # with its modifications, unless `modifications` has them
    modifications: Written | None = None
    fixed: tuple[Fixed, ...] = ()  # what the search declared; the peptide may or may not show them
    restated: str | Written = ()  # the modified peptide, or the modifications, by another field
    mass: float | None = None  # the neutral mass that the search computed
    charge: int | None = None  # None or 0 leaves it to the spectrum
    observed_mz: float | None = None
    run: str | None = None
    native_id: str | None = None
    title: str | None = None
    scan: int | None = None
    index: int | None = None
    rank: int | None = None  # from 1. Below the first, a match takes only its own peaks
    is_further: bool = False  # a further peptide of its spectrum, and so no rival of the first
    proteins: Sequence[str] = ()
    genes: Sequence[str] = ()
    is_decoy: bool = False  # as the file marks it; the accessions may tell, too
    decoy_patterns: tuple[str, ...] = ()  # of the accessions that the file declares to be decoys'
    score_name: str | None = None
    score: float | None = None
    runner_up: float | None = None  # the score of the spectrum's second hit, where the score's direction is in doubt
    score_choices: str | None = None  # the scores to choose from, where none is known to rank
    q_value: float | None = None
    error_probability: float | None = None
    retention_time: float | None = None  # minutes
    is_in_seconds: bool = False  # the file's own unit, as it or its format states it
    ion_mobility: float | None = None
    fragmentation: str | None = None
    analyzer: str | None = None
    peaks: CarriedPeaks | None = None
    flaw: str | None = None  # why a sound record cannot go into a library; reads after "matches"
    written: str | None = None  # the peptide before it was settled, where only its spectrum can give a mass
    record: str = ""
    fault: str | None = None  # why the record is invalid

    def set_seconds(self, seconds: float | None) -> None:
        if seconds is not None:
            self.retention_time, self.is_in_seconds = seconds / 60, True

    def rank_in_mixture(self, rank: int | None) -> None:
        """For an engine whose lower ranks are further peptides, as specdb's are."""
        self.rank, self.is_further = rank, (rank or 1) > 1

    def locate(self, reference: str | None) -> None:
        """Take what a spectrum's name tells: a native id, `index=3`, `35`, `35-35` or `run.35.35.2`."""
        if not reference:
            return
        # A spreadsheet may write 35 as 35.0.
        reference = re.sub(r"^(\d+)[.,]0+$", r"\1", reference.replace("\u00a0", " "))
        if self.native_id is None:
            self.native_id = reference
        else:
            self.title = reference
        if index := re.fullmatch(r"index=(\d{1,15})", reference):
            self.index = int(index[1])
        elif self.scan is None:
            name = dta_name(reference.partition(" File:")[0])
            self.scan = name[1] if name else scan_in_id(re.sub(r"^(\d+)-\d+$", r"\1", reference))


def attempt(record: str, read: Callable[..., Match], *arguments: Any) -> Match:
    """The match that `read` gives, or one that holds why it could not."""
    try:
        match = read(*arguments)
    except (ValueError, SpecdbError) as error:
        match = Match(fault=str(error))
    match.record = record
    return match


def dta_name(text: str) -> tuple[str, int, int | None] | None:
    """The run, scan and charge in a name such as `run.35.35.2`."""
    found = _DTA_NAME.fullmatch(text)
    return (found[1], int(found[2]), int(found[3] or 0) or None) if found else None


def run_in(location: str | None) -> str | None:
    """The run's name in a path or URI from any system, or in the name of a file of results."""
    name = re.split(r"[/\\]", (location or "").rstrip("/\\"))[-1]
    return _RESULT_SUFFIX.sub("", source.run_name(name), count=1) or None


def optional(text: str | None) -> float | None:
    """A number, unless the file leaves it out."""
    return None if (text or "").strip().lower() in ("", "null", "na", "n/a", "nan") else number(text or "")


def optional_whole(text: str | None) -> int | None:
    return None if optional(text) is None else whole_number(text or "")


def shift(text: str) -> str:
    """A mass shift with its sign, so that it is never taken for a total mass."""
    mass = number(text)
    decimals = 6 if "e" in text.lower() else len(text.strip().replace(",", ".").partition(".")[2])
    return f"{mass:+.{min(decimals, 6)}f}"
