"""The neighbor models behind SQL: as the library stores them, or else trained in memory when first asked for."""

import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import instruments
from specdb.errors import SpecdbError, check_choice
from specdb.store import derived
from specdb.store.snapshot import Snapshot
from specdb.system.progress import log

if TYPE_CHECKING:
    from specdb.predict.acquisition import Acquired
    from specdb.predict.interface import Measured, Predictor

LEARNED = "neighbors"
# The weights take about half a megabyte however small the library is, which would double a smaller one's file.
_FEWEST_TO_PACK = 1000
_COMMONEST_CLASSES = """
    SELECT first(instrument_class ORDER BY CASE WHEN charge = z AND length = size THEN -n ELSE 0 END, instrument_class)
    FROM asked, (
        SELECT instrument_class, charge, strlen(sequence) AS length, count(*) AS n FROM consensus_spectra GROUP BY ALL
    )
    GROUP BY place ORDER BY place
"""

Arrays = Mapping[str, NDArray[np.float32]]

_COLUMNS = (
    "peptide", "charge", "precursor_mz", "instrument_class", "mz", "intensity", "annotations", "confidence",
    "neighbor_score",
)  # fmt: skip


class NeighborModels:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._guard = threading.RLock()  # DuckDB calls from several threads, and one training is enough
        self._spare: dict[str, Arrays] = {}
        self._predictors: dict[tuple[str, str], Predictor] = {}

    def weights(self, classes: pa.Array, names: pa.Array) -> pa.Array:
        """Arrays of the learned model that the table `models` lacks."""
        asked = zip(classes.to_pylist(), names.to_pylist(), strict=True)
        return pa.array([self.spare(own)[name].ravel() for own, name in asked], pa.list_(pa.float32()))

    def spare(self, instrument_class: str) -> Arrays:
        """The learned model that a packed file carries, or else one that is trained now."""
        with self._guard:
            if instrument_class not in self._spare:
                sql = 'SELECT *, coalesce(floats, wholes) AS "values" FROM carried'
                rows = self._snapshot.query(sql, carried=derived.neighbor_weights(self._snapshot))
                packed = _arrays(rows, instrument_class)
                self._spare[instrument_class] = packed or self._train(LEARNED, instrument_class).arrays()
            return self._spare[instrument_class]

    def stored(self, model: str, instrument_class: str) -> Arrays:
        return _arrays(self._snapshot.query("FROM models WHERE model = ?", [model]), instrument_class)

    def spectra(self, texts: pa.Array, charges: pa.Array, model: str, instrument_class: str) -> pa.Array:
        """A prediction for each ion. Without a class, each gets the one that its neighbor lookups would take."""
        from specdb.query.arguments import charges_of, peptides_of

        check_choice("model", model, (LEARNED, "hamming"))
        if instrument_class:
            check_choice("instrument class", instrument_class, instruments.CLASSES)
            return self._predict(texts, charges, model, instrument_class)
        asked = pa.table({"place": np.arange(len(texts)), "z": charges_of(charges), "size": peptides_of(texts).lengths})
        classes = self._snapshot.query(_COMMONEST_CLASSES, asked=asked)[0].to_numpy()
        if not len(classes):
            raise SpecdbError("the library has no measured spectra to take neighbors from.")
        groups = [np.flatnonzero(classes == name) for name in np.unique(classes)]
        parts = [self._predict(texts.take(rows), charges.take(rows), model, classes[rows[0]]) for rows in groups]
        return pa.concat_arrays(parts).take(np.argsort(np.concatenate(groups)))

    def _predict(self, texts: pa.Array, charges: pa.Array, model: str, instrument_class: str) -> pa.Array:
        from specdb.query.predicting import ions_of, spectrum_columns

        ions = ions_of(texts, charges)
        prediction = self._predictor(model, instrument_class).predict(ions.peptides, ions.charges)
        columns = spectrum_columns(ions, prediction)
        columns |= {
            "instrument_class": pa.repeat(instrument_class, len(ions)),
            "neighbor_score": prediction.neighbor_score,
        }
        return pa.record_batch(columns).select(_COLUMNS).to_struct_array()

    def _predictor(self, model: str, instrument_class: str) -> "Predictor":
        from specdb.predict import acquisition

        with self._guard:
            if (key := (model, instrument_class)) not in self._predictors:
                arrays = self.stored(*key) or (self.spare(instrument_class) if model == LEARNED else {})
                self._predictors[key] = (
                    acquisition.restore(model, arrays, lambda: self._measured(instrument_class))
                    if arrays
                    else self._train(*key)
                )
            return self._predictors[key]

    def _train(self, model: str, instrument_class: str) -> "Acquired":
        from specdb.predict.acquisition import Acquired
        from specdb.predict.settings import Acquisition

        measured = self._measured(instrument_class)
        trained = Acquired.train(model, measured, 0, Acquisition())
        note = 'Trained the model "%s" on %s %s spectra. `specdb predict LIB --model %s` stores it in the library.'
        log.info(note, model, f"{len(measured):,}", instrument_class, model)
        return trained

    def _measured(self, instrument_class: str) -> "Measured":
        from specdb.predict.interface import Measured

        return Measured.read(self._snapshot, instrument_class)


def weights_to_pack(snapshot: Snapshot) -> pa.Table:
    """What `learned_neighbors` needs in stock DuckDB, for each class whose model the library does not store."""
    models, rows = NeighborModels(snapshot), []
    sizes = snapshot.query("SELECT instrument_class, count(*) FROM consensus_spectra GROUP BY ALL ORDER BY ALL")
    for name, size in zip(*sizes.to_pydict().values(), strict=True):
        if models.stored(LEARNED, name):
            continue
        if size < _FEWEST_TO_PACK and not snapshot.count("stored_predictions"):
            note = (
                "For learned_neighbors on its %s spectra in stock DuckDB, run `specdb predict FILE --model neighbors`."
            )
            log.info(note, name)
            continue
        from specdb.predict.training import TooFewSpectra

        try:
            for key, values in models.spare(name).items():
                column, kind = ("wholes", np.int16) if key.startswith("pairs") else ("floats", np.float32)
                rows.append({"instrument_class": name, "name": key, column: values.astype(kind).ravel()})
        except TooFewSpectra as error:
            log.info("%s So the file has no learned_neighbors for them.", error)
    return pa.Table.from_pylist(rows, derived.COLUMNS)


def _arrays(rows: pa.Table, instrument_class: str) -> Arrays:
    values, offsets = ragged.flatten(rows["values"], np.float32)
    parts = zip(
        rows["instrument_class"].to_pylist(), rows["name"].to_pylist(), np.split(values, offsets[1:]), strict=False
    )
    return {name: flat.copy() for own, name, flat in parts if own == instrument_class}
