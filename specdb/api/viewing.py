"""Looking at a library: text, plots, the viewer, and its display in a notebook."""

import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from specdb.api.base import LibraryBase
from specdb.errors import input_error
from specdb.predict.registry import DEFAULT_MODEL
from specdb.system.paths import StrPath
from specdb.system.progress import log

if TYPE_CHECKING:
    from flask import Flask

    from specdb.report.plot import Plot
    from specdb.store.store import Store


class Viewing(LibraryBase):
    def show(self, peptide: str, *, replicates: bool = False) -> str:
        """The measured and predicted spectra of a peptide such as `PEM[Oxidation]K/2`, as text.

        Without a charge, every charge is shown; without modifications, every modified form.
        """
        from specdb.report.showing import show

        return show(self._store, peptide, replicates)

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
            with self._store.protected():
                plot.save(out, force=force)
        return plot

    def view(self, *, port: int = 0, browser: bool = True) -> None:
        """Serve the library to this computer's browser, read-only, and print the address. It runs until interrupted.

        The pages show the library as it was when this began. `port` 0 is any free one.
        """
        from specdb.report.viewer.serving import listen, serve

        server = listen(viewer_app(self._store), port)
        address = f"http://127.0.0.1:{server.port}/"
        print(address, flush=True)
        log.info("Open that address in a browser. Ctrl-C stops the viewer.")
        # Without a screen, Python would start a text browser in this terminal.
        if browser and (sys.platform in ("win32", "darwin") or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
            import webbrowser

            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        serve(server)

    def _repr_html_(self) -> str:
        from specdb.report.pages import render
        from specdb.store.summary import summarise

        return render("notebook_library.html", name=self._store.name, info=summarise(self._store))


def viewer_app(store: "Store") -> "Flask":
    from specdb.query.output import csv_chunks
    from specdb.query.session import Session
    from specdb.report.viewer.app import Sql, create_app

    store.refresh()
    session = Session(store)

    def csv(sql: str, seconds: float) -> Iterator[bytes]:
        with session.stream(sql, seconds=seconds) as reader:
            yield from csv_chunks(reader)

    return create_app(store, Sql(session.page, csv))


def _predicted(store: "Store", measured: dict[str, Any]) -> dict[str, Any]:
    """The default model's prediction of a measured row. The library is not changed."""
    import numpy as np

    from specdb.chem.peptides import Peptides
    from specdb.predict.models import Models

    log.info("The library has no prediction of this ion, so one is made now.")
    name, model = Models(store, measured["instrument_class"]).predictor(DEFAULT_MODEL)
    peaks = model.predict(Peptides.parse([measured["peptide"]]), np.array([measured["charge"]], np.int64)).spectra
    return measured | {"model": name, "mz": peaks.mz, "intensity": peaks.intensity}
