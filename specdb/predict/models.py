"""A library's models: restored from its `models` table while that is current, and trained otherwise."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.keys import text_keys
from specdb.predict import restoring
from specdb.predict.interface import Measured, Predictor
from specdb.predict.registry import DEFAULT_MODEL, predictor_class
from specdb.predict.retention import RetentionModel
from specdb.predict.training import TooFewSpectra
from specdb.store.store import Store
from specdb.store.transaction import Transaction
from specdb.system import progress

RETENTION = "retention"
_STAMP = "trained_on"  # the seed and a fingerprint of the measured spectra, in pieces that a float32 holds exactly
_TIMES = "peptide, retention_time, rt_scale"

Arrays = Mapping[str, NDArray[np.float32]]


class Models:
    """The models of one instrument class."""

    def __init__(self, store: Store, instrument_class: str, seed: int = 0) -> None:
        self._store, self.instrument_class, self._seed = store, instrument_class, seed
        self._unsaved: dict[str, Arrays] = {}

    def predictor(self, name: str) -> tuple[str, Predictor]:
        """A current model and its name, which is the default's where the library is too small for the one asked for."""
        kind = predictor_class(name)
        if self.is_current(name):
            with _unless_damaged(name):
                return name, self.stored(name)
        try:
            with progress.task(f"Training {name} on {len(self._measured):,} spectra"):
                model = kind.train(self._measured, self._seed)
        except TooFewSpectra as error:
            progress.log.warning("%s Using the default model, %s, instead.", error, DEFAULT_MODEL)
            return self.predictor(DEFAULT_MODEL)
        self._unsaved[name] = model.arrays()
        return name, model

    def stored(self, name: str) -> Predictor:
        """The model as it was last saved, current or not."""
        return predictor_class(name).restore(self._arrays(name), lambda: self._measured)

    @cached_property
    def retention(self) -> RetentionModel:
        if self.is_current(RETENTION):
            with _unless_damaged(RETENTION):
                return RetentionModel.restore(self._arrays(RETENTION))
        model = RetentionModel.train(Measured(self._select(_TIMES), self.instrument_class))
        self._unsaved[RETENTION] = model.arrays()
        return model

    def is_current(self, name: str) -> bool:
        stamp = self._arrays(name, _STAMP).get(_STAMP, ())
        return len(stamp) > 0 and np.array_equal(stamp, self._stamp(name))

    def save(self, tx: Transaction) -> None:
        """Store what has been trained."""
        for model, arrays in self._unsaved.items():
            tx.delete("models", "model = ? AND instrument_class = ?", [model, self.instrument_class])
            named = {**arrays, _STAMP: self._stamp(model)}
            flat = np.concatenate([np.ravel(array) for array in named.values()]).astype(np.float32)
            columns = {
                "model": [model] * len(named),
                "instrument_class": [self.instrument_class] * len(named),
                "name": list(named),
                "shape": pa.array([np.shape(array) for array in named.values()], pa.list_(pa.int32())),
                "values": ragged.lists(flat, ragged.offsets_of(np.array([np.size(a) for a in named.values()]))),
            }
            tx.append("models", pa.table(columns))
        self._unsaved.clear()

    def _arrays(self, model: str, name: str | None = None) -> Arrays:
        if not self._store.count("models"):
            return {}
        sql = "FROM models WHERE model = $1 AND instrument_class = $2 AND name = coalesce($3, name)"
        rows = self._store.query(sql, [model, self.instrument_class, name])
        values, offsets = ragged.flatten(rows["values"], np.float32)
        named = zip(rows["name"].to_pylist(), rows["shape"].to_pylist(), np.split(values, offsets[1:-1]), strict=False)
        with restoring.checking(model, {}):
            return {key: flat.reshape(shape).copy() for key, shape, flat in named if name or key != _STAMP}

    def _stamp(self, name: str) -> NDArray[np.float32]:
        stamp = np.array([self._fingerprint, 0 if name == RETENTION else self._seed], np.uint64)
        return stamp.view(np.uint16).astype(np.float32)

    @cached_property
    def _fingerprint(self) -> np.uint64:
        rows = self._select("concat_ws('|', peptide, source_id, source_record, replicates, method), charge")
        return text_keys(rows[0], rows[1].to_numpy()).sum()

    @cached_property
    def _measured(self) -> Measured:
        return Measured.read(self._store.snapshot, self.instrument_class)

    def _select(self, columns: str, order: str = "") -> pa.Table:
        sql = f"SELECT {columns} FROM consensus_spectra WHERE instrument_class = ? {order}"
        return self._store.query(sql, [self.instrument_class])


@contextmanager
def _unless_damaged(name: str) -> Iterator[None]:
    try:
        yield
    except restoring.DamagedModel:
        progress.log.warning('The stored model "%s" is damaged or from another version, so it is trained anew.', name)
