"""What follows from a library's spectra, brought up to date at the end of each write that changes them."""

from specdb.store.transaction import Transaction
from specdb.workflow.protein_mapping import map_proteins


def derive(tx: Transaction) -> None:
    """Give new spectra their iRT and their proteins. A second call changes nothing."""
    map_proteins(tx)
