"""What follows from a library's spectra, brought up to date at the end of each write that changes them."""

from specdb.alignment.aligning import align_new
from specdb.store.mobility import complete_mobility
from specdb.store.transaction import Transaction
from specdb.workflow.protein_mapping import map_proteins


def derive(tx: Transaction) -> None:
    """Give new spectra their iRT, cross section and proteins. A second call changes nothing."""
    align_new(tx)
    complete_mobility(tx)
    map_proteins(tx)
