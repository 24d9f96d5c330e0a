"""Building a library from search results."""

import math
from collections.abc import Iterable, Mapping

from specdb.api.base import LibraryBase
from specdb.chem.instruments import CLASSES
from specdb.errors import SpecdbError, check_choice
from specdb.system import atomic
from specdb.system.paths import Paths, StrPath, path_list

REPRESENTATIVES = ("consensus", "dot", "intensity", "score", "peaks")


class Building(LibraryBase):
    def build(
        self,
        ids: Paths,
        spectra: Paths | None = None,
        *,
        fdr: float | None = None,
        score: str | None = None,
        score_cutoff: float | None = None,
        representative: str = "consensus",
        instrument_class: str | None = None,
        mods: Mapping[str, str] | None = None,
        fixed_mods: Iterable[str] = (),
        decoy_tag: str | None = None,
        skip_invalid: bool = False,
        rejects: StrPath | None = None,
        force: bool = False,
    ) -> dict[str, int]:
        """Add the spectra that search results identify, and count the matches: read = stored + merged + skipped.

        `ids` are the results, and `spectra` their runs; results that carry their own peaks need none, and a DIA-NN
        report needs its library there. `stored` are the ions new to the library, and `merged` their further replicates.
        The log says why each of the rest was skipped.

        `fdr` is 0.01 unless it or `score_cutoff` is given, and 1 keeps every target. `score` names the score that
        ranks matches. `representative` is "consensus", or the best replicate by "dot", "intensity", "score" or
        "peaks". `fixed_mods`, such as `["Methylthio@C"]`, are those that the results leave unwritten. `decoy_tag` is
        the prefix or suffix of decoy proteins, or "none" if no name marks one. The other options are as in `import_`.
        """
        from specdb.consensus.pipeline import Request, build
        from specdb.consensus.selection import Thresholds
        from specdb.formats.fasta import checked_tag
        from specdb.formats.identifications.peptides import PeptideReader
        from specdb.formats.libraries.rejects import listing
        from specdb.formats.spellings import Spellings
        from specdb.workflow.deriving import derive

        results, runs = path_list(ids), path_list(spectra)
        fixed = [fixed_mods] if isinstance(fixed_mods, str) else list(fixed_mods)
        if not results:
            raise SpecdbError("Name at least one file of search results with --ids.")
        if fdr is not None and not 0 < fdr <= 1:
            raise SpecdbError(f"--fdr is a rate above 0 and up to 1, such as 0.01 for 1%, not {fdr:g}.")
        if score_cutoff is not None and not math.isfinite(score_cutoff):
            raise SpecdbError(f"--score-cutoff is a finite number, not {score_cutoff}.")
        check_choice("representative", representative, REPRESENTATIVES)
        check_choice("instrument class", instrument_class, CLASSES)
        tag = checked_tag(decoy_tag)
        rejected = listing(self.path, skip_invalid, rejects, force)
        peptides = PeptideReader(Spellings(mods), fixed)
        thresholds = Thresholds(fdr, score_cutoff, by_score=score is not None)
        parameters = {
            "ids": [path.name for path in results], "spectra": [path.name for path in runs], "fdr": fdr, "score": score,
            "score_cutoff": score_cutoff, "representative": representative, "instrument_class": instrument_class,
            "mods": dict(mods or {}), "fixed_mods": fixed, "decoy_tag": decoy_tag, "skip_invalid": skip_invalid,
        }  # fmt: skip
        with (
            atomic.protecting([*results, *(path for path in runs if path.is_file())]),
            self._store.protected(),
            rejected as note,
            self._store.write("build", parameters) as tx,
        ):
            request = Request(
                results, runs, thresholds, score, representative, instrument_class, peptides, note, tag, mods
            )
            counts = build(tx, request)
            derive(tx)
        return counts
