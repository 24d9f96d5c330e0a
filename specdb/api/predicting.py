"""Filling a library with predictions and decoys."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Unpack

from specdb.api.base import LibraryBase
from specdb.api.options import DigestOptions, checked_seed, made_from, resolved, warn_unused
from specdb.chem.instruments import CLASSES
from specdb.chem.rules import Digestion
from specdb.errors import SpecdbError, check_choice
from specdb.predict.registry import DEFAULT_MODEL, MODELS
from specdb.predict.settings import Acquisition
from specdb.search.settings import DECOY_METHODS
from specdb.system import cluster
from specdb.system.paths import Paths, StrPath, path_list

if TYPE_CHECKING:
    import pyarrow as pa


def predict_spectra(
    ions: Iterable[str] | str,
    *,
    instrument_class: str = "hcd",
    collision_energy: float | str | None = None,
    scan_range: Sequence[float] | str | None = None,
) -> "pa.Table":
    """What the shipped models predict for ions such as `PEM[Oxidation]K/2`, with no library: a row each, in order.

    `mz`, `intensity` and `annotations` list the peaks, and `confidence` is their expected cosine with a measured
    spectrum. `irt` is on Biognosys's scale, `ccs` is in Å², and `ion_mobility` is 1/K0. The table also has `peptide`,
    `charge` and `precursor_mz`. `ions` may also be an open text file that lists them one a line.
    `collision_energy` is normalised, and for HCD; `scan_range` has the lowest and the highest m/z of a peak.
    """
    from specdb.predict.acquisition import warn_if_ignored
    from specdb.predict.best.labels import borrowed_label, warn_of_borrowed
    from specdb.query import predicting
    from specdb.workflow.ion_lists import parse_ions

    asked = Acquisition.checked(collision_energy, scan_range)
    caster, parsed = predicting.shipped(instrument_class, asked), parse_ions(ions)
    warn_if_ignored(asked, caster.name, instrument_class)
    if label := borrowed_label(parsed.peptides.tags):
        warn_of_borrowed(label)
    return predicting.spectra(caster, parsed)


class Predicting(LibraryBase):
    def predict(
        self,
        *,
        fasta: Paths | None = None,
        decoy_tag: str | None = None,
        peptides: StrPath | None = None,
        model: str | None = None,
        instrument_class: str | None = None,
        collision_energy: float | str | None = None,
        scan_range: Sequence[float] | str | None = None,
        preset: str | None = None,
        seed: int = 0,
        skip_invalid: bool = False,
        scheduler: str | None = None,
        **options: Unpack[DigestOptions],
    ) -> dict[str, int]:
        """Predict the digest of `fasta`, and the ions that the file `peptides` lists one a line, as `PEPTIDEK/2`.

        The model learns from the library's measured spectra, and is stored. Predictions that newer spectra have
        outdated are made again; with neither file, nothing more happens. An interrupted call resumes.
        Decoy entries of `fasta` are left out; `decoy_tag` names the prefix or suffix that marks them, or is "none".
        `collision_energy` (normalised, for HCD) and `scan_range` (the lowest and the highest m/z of a peak) stay with
        the stored model. Until they are given, and after "auto", the library's spectra decide them.
        Returns how many spectra were `predicted`, `refreshed` or `present` already, and how many lines were `invalid`.
        """
        from specdb.workflow.predicting import predict

        given = resolved(options, preset, DigestOptions)
        name = model or given.get("model", DEFAULT_MODEL)
        check_choice("model", name, MODELS)
        check_choice("instrument class", instrument_class, CLASSES)
        if len(lists := path_list(peptides)) > 1:
            raise SpecdbError("peptides names one file, which lists the ions one a line.")
        files, digestion = (path_list(fasta), lists[0] if lists else None), made_from(Digestion, given)
        if not files[0]:
            unused = ["decoy_tag", *DigestOptions.__annotations__]
            warn_unused({**options, "decoy_tag": decoy_tag}, unused, "without --fasta")
        if not lists:
            warn_unused({"skip_invalid": skip_invalid}, ["skip_invalid"], "without --peptides")
        asked = Acquisition.checked(collision_energy, scan_range)
        with cluster.working_on(scheduler):
            return predict(
                self._store,
                *files,
                digestion,
                name,
                instrument_class,
                checked_seed(seed),
                skip_invalid,
                decoy_tag,
                asked,
            )

    def decoys(self, *, method: str = "shuffle", seed: int = 0, scheduler: str | None = None) -> dict[str, int]:
        """Give every target a decoy of its own origin, in place of any decoys that the library has.

        Returns how many decoys are `measured` and `predicted`, and how many targets are `without_decoy`.
        """
        from specdb.workflow.decoying import write_decoys

        check_choice("decoy method", method, DECOY_METHODS)
        with (
            cluster.working_on(scheduler),
            self._store.write("decoys", {"method": method, "seed": checked_seed(seed)}) as tx,
        ):
            return write_decoys(self._store, tx, method, seed)
