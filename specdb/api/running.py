"""The main job in one call, on the user's files or on the bundled ones."""

import filecmp
import shlex
import shutil
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any, Unpack

from specdb.api.importing import Importing
from specdb.api.options import RunOptions, checked_seed, made_from, resolved
from specdb.chem.rules import Digestion
from specdb.errors import SpecdbError, check_choice
from specdb.predict.registry import DEFAULT_MODEL, MODELS
from specdb.results.result import SearchResult
from specdb.search.settings import DECOY_METHODS, SearchSettings
from specdb.system import atomic, cluster, progress
from specdb.system.paths import Paths, StrPath, path_list
from specdb.system.progress import log

_DEMO = Path(__file__).parents[1] / "demo_data"
_DEFAULTS: dict[str, Any] = {"model": DEFAULT_MODEL, "decoy_method": "shuffle", "seed": 0}


def run(
    runs: Paths,
    *,
    library: Paths | None = None,
    fasta: Paths | None = None,
    out: StrPath | None = None,
    preset: str | None = None,
    entrapment: Paths | None = None,
    standard: Paths | None = None,
    scheduler: str | None = None,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> SearchResult:
    """Search runs against measured spectra and the predicted digest of `fasta`, and write the result to `out`.

    It finds what `import_`, `predict`, `decoys` and `search` would, but predicts only the ions that some spectrum
    could be. `library` takes library files of any format, and specdb libraries. `entrapment` adds proteins that cannot
    be in the sample, to measure the true error.
    """
    from specdb.results import folder
    from specdb.store.store import SUFFIX, Store
    from specdb.workflow import libraries
    from specdb.workflow.proteome import read_proteins
    from specdb.workflow.request import Request
    from specdb.workflow.searching import search

    given = _DEFAULTS | resolved(options, preset, RunOptions)
    check_choice("model", given["model"], MODELS)
    check_choice("decoy method", given["decoy_method"], DECOY_METHODS)
    recipe = libraries.Recipe(
        made_from(Digestion, given), given["model"], given["decoy_method"], checked_seed(given["seed"])
    )
    spectra, sequences = path_list(library), path_list(fasta)
    if not (spectra or sequences):
        raise SpecdbError("nothing to search against. Give a --library, a --fasta or both.")
    record: dict[str, Any] = {"library": [str(path) for path in spectra], "fasta": [str(path) for path in sequences]}
    record |= {name: given[name] for name in _DEFAULTS}
    request = Request(
        path_list(runs), made_from(SearchSettings, given), path_list(entrapment), path_list(standard), record
    )

    if out is not None:
        folder.check_folder(Path(out), force)
    with (
        progress.collected_warnings() as warnings,
        cluster.working_on(scheduler),
        tempfile.TemporaryDirectory(prefix="specdb-") as scratch,
        closing(Store.open(Path(scratch) / "library", create=True)) as store,
    ):
        proteins = [read_proteins(path) for path in dict.fromkeys([*sequences, *request.entrapment])]
        for path in spectra:
            if path.is_dir() or path.suffix.lower() == SUFFIX:
                proteins += libraries.copy_spectra(store, path)
            else:
                _import(Importing(store), path, request.settings.instrument_class)
        result = search(request, libraries.OnDemandLibrary(store, request.settings, proteins, recipe), warnings)
    if out is not None:
        folder.write_folder(result, Path(out))
    return result


def _import(library: Importing, path: Path, instrument_class: str | None) -> None:
    try:
        counts = library.import_(path, instrument_class=instrument_class)
    except SpecdbError as error:
        if " --" not in str(error):
            raise
        raise SpecdbError(f"{error} `specdb import` has that flag; give --library its result.") from error
    log.info(f"{path.name}: {counts['stored']:,} peptide ions from {counts['read']:,} spectra.")


def demo(out: StrPath | None = None, *, force: bool = False) -> SearchResult:
    """`run` on the bundled extract of real ion-trap runs, with a small library and a FASTA.

    The folder `out` gets the result, and a copy of those files in `input`.
    """
    from specdb.results.folder import check_folder

    folder = _DEMO
    if out is not None:
        check_folder(Path(out), force)
        folder = Path(out) / "input"
        # A copy that is there already is no obstacle, so an interrupted demo can be run again.
        for file in _DEMO.iterdir():
            if not ((folder / file.name).is_file() and filecmp.cmp(file, folder / file.name, shallow=False)):
                with atomic.output(folder / file.name, force=force) as staged:
                    shutil.copyfile(file, staged)
    runs = [folder / file.name for file in sorted(_DEMO.glob("*.mgf.gz"))]
    library, fasta = folder / "library.msp.gz", folder / "proteins.fasta.gz"
    if out is not None:
        words: list[str | Path] = ["specdb", "run", *runs, "--library", library, "--fasta", fasta, "--out", Path(out)]
        quoted = shlex.join(word if isinstance(word, str) else word.as_posix() for word in words)
        log.info("The demo is this command:\n  %s", quoted)
    return run(runs, library=library, fasta=fasta, out=out, force=force)
