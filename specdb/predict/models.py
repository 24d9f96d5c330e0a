"""A library's models: restored from its `models` table while that is current, and trained otherwise."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.keys import text_keys
from specdb.predict import acquisition, restoring, weights
from specdb.predict.best.labels import borrowed_label, warn_of_borrowed
from specdb.predict.best.tuning import LEAST_SEQUENCES
from specdb.predict.interface import Measured, Predictor
from specdb.predict.mobility import MobilityModel
from specdb.predict.registry import DEFAULT_MODEL
from specdb.predict.retention import RetentionModel
from specdb.predict.settings import Acquisition
from specdb.predict.training import TooFewSpectra
from specdb.store.store import Store
from specdb.store.transaction import Transaction
from specdb.system import progress

RETENTION, MOBILITY = "retention", "mobility"
_LEARNED_COLUMN = {RETENTION: "irt", MOBILITY: "ccs"}
# A fingerprint of what the model learned from, and the seed, in pieces that a float32 holds exactly. Retention and
# mobility have the checksum of their shipped weights in place of a seed, and the default model beside it.
_STAMP = "trained_on"

Arrays = Mapping[str, NDArray[np.float32]]
Tuned = TypeVar("Tuned", RetentionModel, MobilityModel)


class Models:
    """The models of one instrument class."""

    def __init__(self, store: Store, instrument_class: str, seed: int = 0, asked: Acquisition | None = None) -> None:
        self.store, self.instrument_class, self._seed = store, instrument_class, seed
        self._asked = asked or Acquisition()
        self._unsaved: dict[str, Arrays] = {}
        self._values: dict[str, pa.Table] = {}

    def predictor(self, name: str) -> tuple[str, Predictor]:
        """A current model and its name, which is the default's where the library is too small for the one asked for."""
        if self.is_current(name):
            with _unless_damaged(name):
                return name, self.stored(name)
        try:
            with progress.task(f"Training {name} on {len(self._measured):,} spectra"):
                model = acquisition.Acquired.train(name, self._measured, self._seed, self._acquisition(name))
        except TooFewSpectra as error:
            progress.log.warning("%s Using the default model, %s, instead.", error, DEFAULT_MODEL)
            return self.predictor(DEFAULT_MODEL)
        self._unsaved[name] = model.arrays()
        return name, model

    def stored(self, name: str) -> Predictor:
        """The model as it was last saved, current or not."""
        return acquisition.restore(name, self._arrays(name), lambda: self._measured)

    @cached_property
    def retention(self) -> RetentionModel:
        """Tuned to the library's `irt`."""
        return self._tuned(RETENTION, RetentionModel)

    @cached_property
    def mobility(self) -> MobilityModel:
        """Tuned to the library's `ccs`."""
        return self._tuned(MOBILITY, MobilityModel)

    def is_current(self, name: str) -> bool:
        stamp = self._arrays(name, _STAMP).get(_STAMP, ())
        is_as_asked = name in _LEARNED_COLUMN or self._acquisition(name) == self._last_asked(name)
        return len(stamp) > 0 and np.array_equal(stamp, self._stamp(name)) and is_as_asked

    def warn_of_limits(self, name: str, modifications: Iterable[str]) -> None:
        """Say so if the model ignores the energy asked for, or has seen no spectra of one of these modifications."""
        acquisition.warn_if_ignored(self._asked, name, self.instrument_class)
        if name == DEFAULT_MODEL and (borrowed := borrowed_label(modifications)):
            sql = "SELECT count(*) FROM consensus_spectra WHERE instrument_class = ? AND contains(peptide, ?)"
            if self.store.query(sql, [self.instrument_class, borrowed])[0][0].as_py() < LEAST_SEQUENCES:
                warn_of_borrowed(borrowed)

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

    def _acquisition(self, name: str) -> Acquisition:
        return self._asked.after(self._last_asked(name))

    def _last_asked(self, name: str) -> Acquisition:
        numbers = self._arrays(name, acquisition.ASKED).get(acquisition.ASKED, np.zeros(0))
        return Acquisition.of_numbers(numbers.tolist() if numbers.shape == (3,) else [0, 0, 0])

    def _tuned(self, name: str, kind: type[Tuned]) -> Tuned:
        if self.is_current(name):
            with _unless_damaged(name):
                return kind.restore(self._arrays(name))
        model = kind.train(Measured(self._measured_values(name), self.instrument_class))
        self._unsaved[name] = model.arrays()
        return model

    def _arrays(self, model: str, name: str | None = None) -> Arrays:
        if not self.store.count("models"):
            return {}
        sql = "FROM models WHERE model = $1 AND instrument_class = $2 AND name = coalesce($3, name)"
        rows = self.store.query(sql, [model, self.instrument_class, name])
        values, offsets = ragged.flatten(rows["values"], np.float32)
        named = zip(rows["name"].to_pylist(), rows["shape"].to_pylist(), np.split(values, offsets[1:-1]), strict=False)
        with restoring.checking(model, {}):
            return {key: flat.reshape(shape).copy() for key, shape, flat in named if name or key != _STAMP}

    def _stamp(self, name: str) -> NDArray[np.float32]:
        if name in _LEARNED_COLUMN:
            rows = self._measured_values(name)
            values = ragged.numbers(rows[_LEARNED_COLUMN[name]], np.float64).view(np.uint64)
            keys = text_keys(rows["peptide"], values + ragged.numbers(rows["charge"], np.uint64))
            parts = keys.sum(), weights.checksum(name)
        else:
            parts = self._fingerprint, self._seed + (weights.checksum("spectra") << 32) * (name == DEFAULT_MODEL)
        return np.array(parts, np.uint64).view(np.uint16).astype(np.float32)

    @cached_property
    def _fingerprint(self) -> np.uint64:
        """Changes with any spectrum's peptide, charge, source, setting or peaks, but not with the order of the rows."""
        described = "concat_ws('|', peptide, charge, source_id, source_record, analyzer, collision_energy)"
        sql = f"SELECT {described}, mz, intensity FROM consensus_spectra WHERE instrument_class = ?"
        batches = self.store.snapshot.batches(sql, [self.instrument_class], 8192)
        keys = (text_keys(rows[0], _peak_sums(rows["mz"], rows["intensity"])).sum() for rows in batches)
        return np.fromiter(keys, np.uint64).sum()

    @cached_property
    def _measured(self) -> Measured:
        return Measured.read(self.store.snapshot, self.instrument_class)

    def _measured_values(self, name: str) -> pa.Table:
        """The ions that have a value for retention or mobility to learn."""
        if name not in self._values:
            column = _LEARNED_COLUMN[name]
            sql = f"SELECT peptide, charge, {column} FROM consensus_spectra WHERE instrument_class = ?"
            self._values[name] = self.store.query(f"{sql} AND isfinite({column})", [self.instrument_class])
        return self._values[name]


def _peak_sums(mz: pa.Array, intensity: pa.Array) -> NDArray[np.uint64]:
    """A number for each spectrum, from the bits of its peaks and their order."""
    sums = np.zeros(len(mz), np.uint64)
    for column, factor in ((mz, 1), (intensity, 2**32 + 1)):
        values, offsets = ragged.flatten(column, np.float32)
        places = np.arange(1, len(values) + 1) - np.repeat(offsets[:-1], np.diff(offsets))
        running = np.zeros(len(values) + 1, np.uint64)
        np.cumsum(values.view(np.uint32) * places.view(np.uint64), out=running[1:])
        sums += np.diff(running[offsets]) * np.uint64(factor)
    return sums


@contextmanager
def _unless_damaged(name: str) -> Iterator[None]:
    try:
        yield
    except restoring.DamagedModel:
        progress.log.warning('The stored model "%s" is damaged or from another version, so it is trained anew.', name)
