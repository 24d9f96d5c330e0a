"""Giving a library's spectra their proteins and genes."""

from specdb.api.base import LibraryBase
from specdb.api.options import warn_unused
from specdb.system.paths import Paths, path_list


class ProteinMapping(LibraryBase):
    def proteins(
        self, *, fasta: Paths | None = None, contaminants: Paths | None = None, decoy_tag: str | None = None
    ) -> dict[str, int]:
        """Map every spectrum to all proteins that hold its sequence, with I = L.

        The library keeps the proteins of `fasta`, and maps later spectra to them too. `contaminants` are FASTA files
        whose proteins are all contaminants. With neither, it maps again to the files that it has. `decoy_tag` is as
        in `predict`. Returns how many distinct sequences there are (`peptides`); how many of them are `mapped`,
        `unmapped`, `proteotypic` and `contaminant`; and how many `proteins` and `genes` the spectra list.
        """
        from specdb.workflow.proteins import map_library

        files = path_list(fasta), path_list(contaminants)
        if not any(files):
            warn_unused({"decoy_tag": decoy_tag}, ["decoy_tag"], "without --fasta")
        return map_library(self._store, *files, decoy_tag)
