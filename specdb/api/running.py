"""The main job in one call, on the user's files or on the bundled ones."""

import filecmp
import shlex
import shutil
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from specdb.api.importing import Importing
from specdb.api.options import DigestOptions, RunOptions, checked_seed, resolved, warn_unused
from specdb.api.searching import requested
from specdb.errors import SpecdbError, check_choice
from specdb.predict.registry import DEFAULT_MODEL, MODELS
from specdb.results.result import SearchResult
from specdb.search.settings import DECOY_METHODS, FROM_A_SAMPLE
from specdb.system import atomic, cluster, progress
from specdb.system.paths import Paths, StrPath
from specdb.system.progress import log

if TYPE_CHECKING:
    from specdb.store.store import Store

_DEMO = Path(__file__).parents[1] / "demo_data"
_DEFAULTS: dict[str, Any] = {"model": DEFAULT_MODEL, "decoy_method": "shuffle", "decoy_tag": None, "seed": 0}
# The enzyme, the fixed modifications and the charges also serve a search of stored spectra.
_OF_A_DIGEST = sorted(DigestOptions.__annotations__.keys() - {"enzyme", "fixed_mods", "charges"})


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
    append: bool = False,
    **options: Unpack[RunOptions],
) -> SearchResult:
    """Search runs against measured spectra and the predicted digest of `fasta`, and write the result to `out`.

    It finds what `import_`, `predict`, `decoys` and `search` would, but predicts only the ions that some spectrum
    could be. `library` takes library files of any format, and specdb libraries. `entrapment` adds proteins that cannot
    be in the sample, to measure the true error. `out` and `append` are as in `Library.search`.
    Unless `enzyme` and `fixed_mods` are given, a run whose data clearly show others is searched with those.
    """
    from specdb.workflow.gathering import gathered
    from specdb.workflow.libraries import OnDemandLibrary
    from specdb.workflow.searching import search

    files = {"library": library, "fasta": fasta, "entrapment": entrapment, "standard": standard}
    with progress.collected_warnings() as warnings, ExitStack() as stack:
        given = resolved(options, preset, RunOptions)
        request, in_force = stack.enter_context(requested(runs, files, given, out, force, append))
        recipe = {name: in_force.get(name, default) for name, default in _DEFAULTS.items()}
        check_choice("model", recipe["model"], MODELS)
        check_choice("decoy method", recipe["decoy_method"], DECOY_METHODS)
        checked_seed(recipe["seed"])
        stack.enter_context(cluster.working_on(scheduler))
        import_file = partial(_import, instrument_class=request.settings.instrument_class)
        gathering = gathered(request.files, in_force | recipe, import_file, as_folder=scheduler is not None)
        ingredients = stack.enter_context(gathering)
        if not ingredients.digested:
            changed = {
                name: value
                for name, value in given.items()
                if options.get(name) is not None and value != _DEFAULTS.get(name)
            }
            warn_unused(
                changed, ["model", "decoy_tag", *([] if ingredients.predicted else _OF_A_DIGEST)], "without a --fasta"
            )
        # A preset stands for a whole method, and stored predictions for the rules that they were made by.
        is_open = request.files["fasta"] and not (
            preset or ingredients.predicted or request.settings.origin == "measured"
        )
        defaults = [name for name in FROM_A_SAMPLE if is_open and name not in in_force]
        return search(request, OnDemandLibrary(ingredients, request.settings, recipe, defaults), warnings)


def _import(store: "Store", path: Path, instrument_class: str | None) -> None:
    from specdb.formats.libraries import NeedsImportFlag

    try:
        counts = Importing(store).import_(path, instrument_class=instrument_class)
    except NeedsImportFlag as error:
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
