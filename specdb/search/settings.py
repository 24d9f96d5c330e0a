"""What a search can be told, and the papers' settings as presets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from specdb.chem import instruments
from specdb.chem.tolerance import Tolerance
from specdb.errors import SpecdbError, check_choice

LIKELIHOOD = "likelihood"
SCORES = (LIKELIHOOD, "dp", "sim", "rdp", "rsim", "mhp", "shp", "spectral_angle", "entropy")
FDR_METHODS = ("concatenated", "separate", "ji", "standard")
DECOY_METHODS = ("shuffle", "reverse", "protein-reverse")
ORIGINS = ("hybrid", "measured", "predicted")
FROM_A_SAMPLE = ("enzyme", "fixed_mods")  # the rules of a digest that a run may show to be otherwise
ACQUISITIONS = ("dda", "dia")
RESULT_FORMATS = ("mztab", "mzid", "pepxml", "sqt", "pin")

_UNMODIFIED = {"variable_mods": (), "isotope_errors": (0,), "rescore": False}
PRESETS: dict[str, dict[str, Any]] = {
    # Ji et al. searched with SpectraST's defaults, whose dot product takes square roots of intensities.
    "ji": _UNMODIFIED
    | {"model": "neighbors", "missed_cleavages": 0, "max_length": 25, "charges": (2, 3), "fixed_mods": ()}
    | {"precursor_tol": "1.5Th", "fragment_tol": "0.5Da", "score": "sim", "preprocessing": "none"}
    | {"decoy_method": "shuffle", "fdr_method": "ji"},
    "spec2spec": _UNMODIFIED
    | {"min_length": 9, "max_length": 60, "min_mass": 900.0, "max_mass": 4500.0, "charges": (1, 2, 3)}
    | {"precursor_tol": "1.2Da", "fragment_tol": "0.5Da", "score": "shp", "preprocessing": "yen"}
    | {"decoy_method": "protein-reverse", "fdr_method": "ji"},
    "bibliospec": _UNMODIFIED
    | {"precursor_tol": "3Th", "fragment_tol": "0.5Da", "score": "dp", "preprocessing": "smz-top100-nf"},
}


def flag_of(option: str) -> str:
    """The flag that sets an option. One that is repeated to give a list is in the singular."""
    is_repeated = option in ("fixed_mods", "variable_mods", "formats", "mods")
    return "--" + (option.removesuffix("s") if is_repeated else option).replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """A None is settled from the runs, or from the score."""

    precursor_tol: str | None = None
    fragment_tol: str | None = None
    isotope_errors: Sequence[int] | None = None
    instrument_class: str | None = None
    acquisition: str | None = None
    origin: str = "hybrid"
    min_confidence: float = 0.0
    score: str = LIKELIHOOD
    preprocessing: str | None = None
    shortlist: int = 16
    rescore: bool | None = None
    fdr: float = 0.01
    fdr_method: str = "concatenated"
    chimeric: bool = False
    open_search: str | None = None
    bias_test: bool = False
    formats: Sequence[str] = ()

    def __post_init__(self) -> None:
        for tolerance in (self.precursor_tol, self.fragment_tol, self.open_search):
            if tolerance is not None:
                Tolerance.parse(tolerance)
        check_choice("score", self.score, SCORES)
        check_choice("FDR method", self.fdr_method, FDR_METHODS)
        check_choice("origin", self.origin, ORIGINS)
        check_choice("instrument class", self.instrument_class, instruments.CLASSES)
        check_choice("acquisition", self.acquisition, ACQUISITIONS)
        for name in self.formats:
            check_choice("result format", name, RESULT_FORMATS)
        if not 0 < self.fdr <= 1:
            raise SpecdbError(f"the FDR must lie above 0 and at most at 1, such as 0.01, not at {self.fdr}.")
        if not 0 <= self.min_confidence <= 1:
            raise SpecdbError(f"a confidence lies from 0 to 1, not at {self.min_confidence}.")
        if not 0 <= self.shortlist <= 1000:
            raise SpecdbError("the shortlist holds from 1 to 1000 candidates, or give 0 to score every one.")
        if self.isotope_errors is not None and not 0 < len(set(self.isotope_errors)) <= 12:
            raise SpecdbError("give from 1 to 12 isotope errors, such as 0,1.")
        default = self.score == LIKELIHOOD
        if self.rescore is None:
            object.__setattr__(self, "rescore", default and self.fdr_method != "separate")
        if self.preprocessing is None:
            object.__setattr__(self, "preprocessing", "deisotope" if default else "yen")
        if self.rescore and self.fdr_method == "separate":
            raise SpecdbError("rescoring learns from targets and decoys that compete. Drop it, or the separate search.")
        if (self.open_search or self.chimeric) and not (default and self.fdr_method == "concatenated"):
            raise SpecdbError("an open or a chimeric search needs the default score and the default FDR method.")
