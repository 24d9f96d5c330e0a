"""Looking at a library: plots, the viewer, and its display in a notebook."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from specdb.api.base import LibraryBase, StrPath
from specdb.errors import input_error
from specdb.predict.registry import DEFAULT_MODEL
from specdb.progress import log

if TYPE_CHECKING:
    from specdb.report.plot import Plot
    from specdb.store.store import Store


class Viewing(LibraryBase):
    def plot(
        self,
        peptide: str,
        *,
        mirror: bool = False,
        instrument_class: str | None = None,
        out: StrPath | None = None,
        force: bool = False,
    ) -> "Plot":
        """Draw the spectrum of an ion such as `PEM[Oxidation]K/2`: the measured one, or else the predicted one.

        With `mirror`, the measured spectrum stands above the predicted one, which is made now if the library lacks it.
        `out` gets the plot as SVG, PNG or PDF.
        """
        from specdb.report import spectra
        from specdb.report.plot import Plot, check_name

        if out is not None:
            check_name(Path(out), force)
        ion = spectra.one_ion(self._store, peptide, instrument_class)
        name = f"{ion[1]}/{ion[2]}"
        measured = spectra.rows_of(self._store, "consensus_spectra", ion)
        if mirror and not measured:
            raise input_error(self.path, f"it has no measured spectrum of {name}", fix="Leave out --mirror.")
        sides = {"Measured": spectra.peaks_of(measured[0])} if measured else {}
        if mirror or not measured:
            stored = spectra.rows_of(self._store, "predicted_spectra", ion)
            predicted = stored[0] if stored else _predicted(self._store, measured[0])
            sides[f"Predicted ({predicted['model']})"] = spectra.peaks_of(predicted)
        plot = Plot(f"{name}, m/z {ion[0]:.4f}", ion[1], sides)
        if out is not None:
            plot.save(out, force=force)
        return plot

    def _repr_html_(self) -> str:
        from specdb.report.pages import render
        from specdb.store.summary import summarise

        return render("notebook_library.html", name=self._store.name, info=summarise(self._store))


def _predicted(store: "Store", measured: dict[str, Any]) -> dict[str, Any]:
    """The default model's prediction of a measured row. The library is not changed."""
    import numpy as np

    from specdb.chem.peptides import Peptides
    from specdb.predict.models import Models

    log.info("The library has no prediction of this ion, so one is made now.")
    name, model = Models(store, measured["instrument_class"]).predictor(DEFAULT_MODEL)
    peaks = model.predict(Peptides.parse([measured["peptide"]]), np.array([measured["charge"]], np.int64)).spectra
    return measured | {"model": name, "mz": peaks.mz, "intensity": peaks.intensity}
