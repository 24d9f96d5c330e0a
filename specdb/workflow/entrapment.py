"""The true error of a search, measured with proteins that cannot be in the sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.chem.keys import KeySet, sequence_keys
from specdb.chem.rules import Digestion
from specdb.confidence.fdr import entrapment_bound
from specdb.errors import input_error
from specdb.store.store import Store
from specdb.workflow.proteome import Proteome, read_proteins


@dataclass(frozen=True)
class Entrapment:
    sequences: KeySet  # the peptides that only the entrapment proteins give
    ratios: dict[str, float]  # their number over that of the other peptides: of each origin, and of both

    @classmethod
    def of(
        cls,
        paths: Sequence[Path],
        decoy_tag: str | None,
        store: Store,
        proteins: pa.Table,
        digestions: Sequence[Digestion],
    ) -> "Entrapment":
        """`proteins` are all that are searched, the entrapment ones among them."""
        foreign = pa.concat_tables(read_proteins(path, decoy_tag, entrapment=True) for path in paths)["sequence"]
        if not pc.all(pc.is_in(foreign, proteins["sequence"])).as_py():
            fix = f"Add them with `specdb predict {store.path} --fasta {paths[0]}`, then `specdb decoys`."
            raise input_error(paths[0], "the library has not digested its proteins", fix=fix)

        def peptides(sequences: pa.ChunkedArray) -> NDArray[np.uint64]:
            return np.unique(np.concatenate([Proteome(sequences, digestion).keys for digestion in digestions]))

        real = peptides(proteins["sequence"].filter(pc.invert(pc.is_in(proteins["sequence"], foreign))))
        only_foreign = np.setdiff1d(peptides(foreign), real)
        measured = np.unique(sequence_keys(store.query("SELECT sequence FROM consensus_spectra")[0]))
        measured_foreign = int(np.isin(measured, only_foreign).sum())
        everything = len(np.union1d(real, np.setdiff1d(measured, only_foreign)))
        if not len(only_foreign) or not everything:
            raise input_error(
                paths[0],
                "entrapment needs peptides of its own, and others beside them",
                fix="Add another organism's proteins to the sample's.",
            )
        ratios = {"all": len(only_foreign) / everything, "predicted": len(only_foreign) / max(len(real), 1)}
        return cls(
            KeySet(only_foreign), ratios | {"measured": measured_foreign / max(len(measured) - measured_foreign, 1)}
        )

    def hold(self, psms: pa.Table) -> NDArray[np.bool_]:
        return self.sequences.holds(sequence_keys(psms["sequence"])) & ~psms["is_decoy"].to_numpy()

    def measure(self, psms: pa.Table, levels: Sequence[float]) -> list[dict[str, Any]]:
        """At each FDR and for each origin that has entrapment peptides, the bound on the false discovery proportion."""
        rows = []
        for fdr in levels:
            good = (psms["q_value"].to_numpy() <= fdr) & ~psms["is_decoy"].to_numpy()
            for origin, ratio in self.ratios.items():
                own = good & ((psms["origin"].to_numpy() == origin) | (origin == "all"))
                entrapped = int(psms["is_entrapment"].to_numpy()[own].sum())
                if ratio:
                    bound = entrapment_bound(int(own.sum()) - entrapped, entrapped, ratio)
                    counts = {"psms": int(own.sum()), "entrapped": entrapped}
                    rows.append({"fdr": fdr, "origin": origin, "ratio": ratio, **counts, "fdp_at_most": bound})
        return rows
