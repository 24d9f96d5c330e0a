"""What a search was asked to do, and its record in settings.json."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from specdb.errors import SpecdbError, input_error
from specdb.formats import source
from specdb.formats.runs import run_kind
from specdb.results.settings_file import working_directory
from specdb.search.settings import FROM_A_SAMPLE, SearchSettings, flag_of
from specdb.system import progress, resources
from specdb.version import VERSION
from specdb.workflow.libraries import HybridLibrary
from specdb.workflow.runs import Run, RunRecord, preparations_of

_AFTER_MATCHING = ("fdr", "formats")  # settings that the saved candidates do not depend on
_FROM_THE_DATA = ("instrument_class", "precursor_tol", "fragment_tol", "isotope_errors")
_OF_A_GROUP = (*_FROM_THE_DATA, "precursor_offset_ppm", "fragment_offset_ppm", *FROM_A_SAMPLE, "is_dia")


@dataclass(frozen=True)
class Request:
    runs: Sequence[Run]
    settings: SearchSettings
    files: Mapping[str, Sequence[Path]]  # library, fasta, entrapment and standard
    folder: Path  # where each run's work is saved
    out: Path | None  # the same folder, unless it is temporary
    earlier: Mapping[str, Any] | None  # the settings.json that must go on holding, as runs are added

    def __post_init__(self) -> None:
        if bool(self.files["standard"]) != (self.settings.fdr_method == "standard"):
            raise SpecdbError("--fdr-method standard and --standard FASTA, the proteins in the sample, go together.")

    @property
    def by_name(self) -> list[Run]:
        """The runs in an order that does not depend on the one that they were given in."""
        return sorted(self.runs, key=lambda run: run.name)

    def searched_with(self, library: HybridLibrary) -> dict[str, Any]:
        """All that a run's candidates depend on, beside the run and specdb itself, as JSON has it."""
        settings = {name: value for name, value in asdict(self.settings).items() if name not in _AFTER_MATCHING}
        digestion = asdict(library.digestion) | dict.fromkeys(library.defaults)
        return json.loads(json.dumps(library.described | digestion | settings))

    def require_as_before(self, library: HybridLibrary) -> None:
        """Runs are added to a search only if they are searched as its own were."""
        if (earlier := self.earlier) is None:
            return
        fix = "Add --force to search its runs again in the new way, or choose another --out."
        now = self.searched_with(library)
        for name in sorted(now.keys() & earlier.keys(), key=lambda name: (name == "library_version", name)):
            before = None if name in earlier["automatic"] else earlier[name]
            if now[name] is None and name in library.defaults:  # it was left out then too, or it would be in force
                continue
            if before != now[name] and name == "library_version":
                raise input_error(str(self.out), "the library or the FASTA is not what it searched", fix=fix)
            if before != now[name]:
                cause = f"it was searched with {flag_of(name)} {_shown(before)}, not {_shown(now[name])}"
                raise input_error(str(self.out), cause, fix=fix)

    def resolved(self, library: HybridLibrary, records: Sequence[RunRecord]) -> dict[str, Any]:
        """Every setting. Those under `automatic` came from the runs; `groups` has them for each kind of spectrum.

        Those under `defaults` were left to the runs too, but no run gave reason to change them.
        """
        alike: dict[str, dict[str, Any]] = {}
        for run, group in ((record.name, group) for record in records for group in record.groups):
            chosen = {name: getattr(group, name) for name in _OF_A_GROUP}
            kind = alike.setdefault(repr(chosen), {"spectra": 0, "runs": [], **chosen})
            kind["spectra"] += group.spectra
            kind["runs"] += [run] * (run not in kind["runs"])
        groups = sorted(alike.values(), key=lambda kind: -kind["spectra"])
        automatic = {name: groups[0][name] for name in _FROM_THE_DATA if getattr(self.settings, name) is None}
        rules = {name: getattr(library.digestion, name) for name in library.defaults}
        changed = [name for name in rules if any(_shown(group[name]) != _shown(rules[name]) for group in groups)]
        automatic |= {name: getattr(preparations_of(records)[0][0], name) for name in changed}
        files = {"runs": [run.path for run in self.runs], **self.files}
        return {
            "specdb_version": VERSION,
            **{name: list(map(str, paths)) for name, paths in files.items()},
            "working_directory": working_directory(self.out),
            "run_sha256": [run.sha256 for run in self.runs],
            **library.described,
            **asdict(library.digestion),
            **asdict(self.settings),
            **automatic,
            "automatic": list(automatic),
            "defaults": [name for name in rules if name not in changed],
            "groups": groups,
        }


def _shown(value: Any) -> str:
    if value is None:
        return "left out"
    return (",".join(map(str, value)) or "none") if isinstance(value, list | tuple) else str(value)


def distinct_runs(paths: Sequence[Path], earlier: Mapping[str, Any], replace: bool) -> list[Run]:
    """The runs of an `earlier` search's settings, and then those of `paths` that are not among them.

    With `replace`, a run takes the place of an earlier one of its name.
    """
    if not paths:
        raise SpecdbError("name at least one run to search.")
    held = earlier.get("runs", [])
    known = map(_identified, held, earlier.get("run_sha256") or [None] * len(held))
    with progress.task("Reading runs"):
        before, given = {run.name: run for run in known}, list(resources.ordered_map(_identified, paths))
    runs, named = dict(before), set()
    for run in given:
        other = runs.get(run.name)
        if other and (run.name in named or not (replace or other.sha256 == run.sha256)):
            raise input_error(
                run.path, f"it has the same name as {other.path}", fix="Give each run once, and rename one."
            )
        if other and other.sha256 == run.sha256:
            progress.log.info(f"{run.name} is in the search already.")
        runs[run.name] = run
        named.add(run.name)
    by_content: dict[str, Run] = {}
    for run in runs.values():
        if (first := by_content.setdefault(run.sha256, run)) is not run:
            fix = "Give it once: matches that are counted twice make the FDR look lower than it is."
            raise input_error(run.path, f"it is the same run as {first.path}, under another name", fix=fix)
    return list(runs.values())


def _identified(path: Path, sha256: str | None = None) -> Run:
    if sha256 is None:
        run_kind(path)  # refuses now what cannot be read, rather than after the library is made
    return Run(source.run_name(path), path, sha256 or source.sha256(path), is_recorded=sha256 is not None)
