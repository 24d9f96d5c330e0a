"""What a search was asked to do, and its record in settings.json."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from specdb.chem.rules import Digestion
from specdb.errors import SpecdbError
from specdb.search.settings import SearchSettings
from specdb.version import VERSION
from specdb.workflow.runs import GroupRecord


@dataclass(frozen=True)
class Request:
    runs: Sequence[Path]
    settings: SearchSettings
    entrapment: Sequence[Path] = ()
    standard: Sequence[Path] = ()
    library: dict[str, Any] = field(default_factory=dict)  # the arguments that made the library, for settings.json

    def __post_init__(self) -> None:
        if not self.runs:
            raise SpecdbError("name at least one run to search.")
        if bool(self.standard) != (self.settings.fdr_method == "standard"):
            raise SpecdbError("--fdr-method standard and --standard FASTA, the proteins in the sample, go together.")

    def resolved(self, digestion: Digestion, records: Sequence[GroupRecord]) -> dict[str, Any]:
        """Every setting. Those under `automatic` came from the runs; `groups` has them for each kind of spectrum."""
        alike: dict[tuple[Any, ...], dict[str, Any]] = {}
        for record in records:
            chosen = {name: getattr(record, name) for name in ("instrument_class", "precursor_tol", "fragment_tol")}
            group = alike.setdefault(
                (*chosen.values(), *record.isotope_errors),
                {"spectra": 0, "runs": [], **chosen, "isotope_errors": record.isotope_errors},
            )
            group["spectra"] += record.spectra
            group["runs"] += [run for run in record.runs if run not in group["runs"]]
        groups = sorted(alike.values(), key=lambda group: -group["spectra"])
        settings = asdict(self.settings)
        automatic = {name: value for name, value in groups[0].items() if settings.get(name, "") is None}
        files = {"runs": self.runs, "entrapment": self.entrapment, "standard": self.standard}
        paths = {name: [str(path) for path in given] for name, given in files.items()}
        resolved = {"specdb_version": VERSION, **paths, **self.library, **asdict(digestion), **settings}
        return resolved | automatic | {"automatic": list(automatic), "groups": groups}
