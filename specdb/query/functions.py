"""The Arrow functions under the macros of sql/kernels. Their modules, and so Numba, load at the first call."""

import inspect
from collections import deque
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from specdb.arrays import ragged
from specdb.errors import SpecdbError
from specdb.query.neighbors import NeighborModels
from specdb.store import schema
from specdb.store.snapshot import Snapshot

MACROS = sorted((schema.DATA / "sql" / "kernels").glob("*.sql"))

_ION = "ion VARCHAR, series VARCHAR, ordinal INTEGER, loss VARCHAR, fragment_charge INTEGER"
_PEAKS = "mz FLOAT[], intensity FLOAT[]"
_ANNOTATED = f"STRUCT({_ION}, mz FLOAT, intensity FLOAT, error_ppm DOUBLE)[]"
_PREDICTED = f"""STRUCT(peptide VARCHAR, charge SMALLINT, precursor_mz DOUBLE, instrument_class VARCHAR, {_PEAKS},
    annotations VARCHAR[], confidence FLOAT, neighbor_score FLOAT)"""
_SHIPPED = f"""STRUCT(peptide VARCHAR, charge SMALLINT, {_PEAKS}, irt DOUBLE, ccs DOUBLE, confidence FLOAT,
    annotations VARCHAR[], precursor_mz DOUBLE, ion_mobility DOUBLE)"""
_MEASURED = "VARCHAR INTEGER DOUBLE FLOAT[] FLOAT[]"  # the peptide, its charge, its precursor and the peaks
_MEAN = "STRUCT(mean DOUBLE)"  # DuckDB lets no such function give a null, except in a field
_TWIN = "STRUCT(peptide VARCHAR, charge SMALLINT, similarity DOUBLE)"

# The columns of hybrid_library that consensus_spectra lacks.
_OF_MEASURED = {
    "origin": "'measured'",
    "confidence": "1::FLOAT",
    "is_decoy": "false",
    "target": "NULL::VARCHAR",
    "model": "NULL::VARCHAR",
}

# SQL knows each by its own name after an underscore. It takes columns, and then options as plain Python values.
# Name: (the types of the columns, the types of the options, the type of the result).
_SIGNATURES = {
    "chemistry.peptide_mass": ("VARCHAR", "", "DOUBLE"),
    "chemistry.fragment_ions": ("VARCHAR", "INTEGER VARCHAR", f"STRUCT({_ION}, mz DOUBLE)[]"),
    "chemistry.annotate": ("VARCHAR INTEGER FLOAT[] FLOAT[]", "VARCHAR VARCHAR", _ANNOTATED),
    "predicting.predict_spectrum": ("VARCHAR INTEGER", "VARCHAR", _SHIPPED),
    "scoring.similarity": ("FLOAT[] FLOAT[] FLOAT[] FLOAT[]", "VARCHAR VARCHAR", "DOUBLE"),
    "scoring.mhp": ("DOUBLE DOUBLE DOUBLE DOUBLE", "", "DOUBLE"),
    "scoring.preprocess": ("FLOAT[] FLOAT[] DOUBLE", "VARCHAR VARCHAR BOOLEAN", f"STRUCT({_PEAKS})"),
    "scoring.tie_key": ("VARCHAR INTEGER", "", "UBIGINT"),
    "quality.explained_intensity": (_MEASURED, "VARCHAR VARCHAR", "DOUBLE"),
    "quality.prediction_similarity": (_MEASURED, "VARCHAR VARCHAR", "DOUBLE"),
    "quality.shipped_irt": ("VARCHAR", "", "DOUBLE"),
}


def register(connection: duckdb.DuckDBPyConnection, snapshot: Snapshot) -> deque[str]:
    """Add the functions and their macros to a connection to this snapshot. Return their latest errors, as they come."""
    raised: deque[str] = deque(maxlen=64)
    create = partial(_create, connection, raised)
    for place, signature in _SIGNATURES.items():
        module, name = place.split(".")
        create(name, partial(_late, module, name), *signature)
    register_own(connection, snapshot, raised)
    if not snapshot.count("stored_predictions") and not snapshot.count("stored_decoys"):
        # Planning the merge with predictions and decoys takes longer than reading a window, and here there are none.
        columns = ", ".join(
            f'{_OF_MEASURED.get(name, name)} AS "{name}"' for name in connection.table("hybrid_library").columns
        )
        measured = f"CREATE OR REPLACE MACRO hybrid(min_confidence) AS TABLE SELECT {columns} FROM consensus_spectra"
        connection.execute(";".join([measured, *snapshot.schema.macro_comments]))
    for path in MACROS:
        connection.execute(path.read_text(encoding="utf-8"))
    return raised


def register_own(
    connection: duckdb.DuckDBPyConnection, snapshot: Snapshot, raised: deque[str], prefix: str = ""
) -> dict[str, str]:
    """Add the functions that read a library. Return, for the name that the macros call, the one that each has here."""
    models = NeighborModels(snapshot)

    def quality(name: str, *state: Any) -> Callable[..., pa.Array]:
        return partial(_late, "quality", name, snapshot, *state)

    own: dict[str, tuple[Callable[..., pa.Array], str, str, str]] = {
        "trained_weights": (models.weights, "VARCHAR VARCHAR", "", "FLOAT[]"),
        "neighbor_spectrum": (models.spectra, "VARCHAR INTEGER", "VARCHAR VARCHAR", _PREDICTED),
        "peak_tolerance": (quality("peak_tolerance", {}), "DOUBLE", "VARCHAR VARCHAR VARCHAR", "VARCHAR"),
        "replicate_similarity": (quality("replicate_similarity"), f"{_MEASURED} VARCHAR", "VARCHAR VARCHAR", _MEAN),
        "twin": (quality("twin"), "VARCHAR DOUBLE FLOAT[] FLOAT[]", "VARCHAR VARCHAR", _TWIN),
    }
    for name, signature in own.items():
        _create(connection, raised, prefix + name, *signature)
    return {f"_{name}": f"_{prefix}{name}" for name in own}


def _late(module: str, name: str, *arguments: Any) -> pa.Array:
    return getattr(import_module(f"specdb.query.{module}"), name)(*arguments)


def _create(
    connection: duckdb.DuckDBPyConnection,
    raised: deque[str],
    name: str,
    function: Callable[..., pa.Array],
    columns: str,
    options: str,
    result: str,
) -> None:
    first, types = len(columns.split()), [connection.sqltype(kind) for kind in f"{columns} {options}".split()]

    def call(*arguments: pa.ChunkedArray) -> pa.Array:
        arrays = [ragged.whole(argument) for argument in arguments]
        try:
            return _by_options(function, arrays[:first], arrays[first:])
        except SpecdbError as error:
            raised.append(str(error))
            raise

    parameters = [inspect.Parameter(f"_{i}", inspect.Parameter.POSITIONAL_OR_KEYWORD) for i in range(len(types))]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    connection.create_function(f"_{name}", call, types, connection.sqltype(result), type="arrow")  # type: ignore[call-overload]


def _by_options(function: Callable[..., pa.Array], columns: list[pa.Array], options: list[pa.Array]) -> pa.Array:
    """One call for each choice of options, since those may differ from row to row."""
    choice = np.zeros(len(columns[0]), np.int64)
    for option in options:
        choice = choice * len(choice) + ragged.numbers(option.dictionary_encode().indices, np.int64)
    if not choice.any():
        return function(*columns, *(option[0].as_py() for option in options))
    groups = [np.flatnonzero(choice == value) for value in np.unique(choice)]
    parts = [function(*(c.take(rows) for c in columns), *(o[rows[0]].as_py() for o in options)) for rows in groups]
    return pa.concat_arrays(parts).take(np.argsort(np.concatenate(groups)))
