"""Putting retention times on one scale."""

from pathlib import Path

from specdb.api.base import LibraryBase
from specdb.system.paths import StrPath


class Aligning(LibraryBase):
    def align(self, *, reference: str | None = None, standards: StrPath | None = None) -> dict[str, int]:
        """Align the retention times of every source to iRT again. A source is first aligned when it comes in.

        `reference` names the source or run that goes first, and that the others follow through the peptides that they
        share. `standards` is a table of `peptide` and `irt`, to use in place of the eleven iRT peptides.
        Returns how many sources and runs are `aligned` and `unaligned`, and how many spectra have `changed`.
        """
        from specdb.alignment.aligning import align_again
        from specdb.store.mobility import complete_mobility

        table = None if standards is None else Path(standards)
        with self._store.write("align", {"reference": reference, "standards": table and table.name}) as tx:
            counts = align_again(tx, reference, table)
            complete_mobility(tx)
        return counts
