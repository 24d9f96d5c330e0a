"""A user's condition on spectra. It runs in a session as any query does, and only its answer reaches the store."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import duckdb
import pyarrow as pa

from specdb.errors import SpecdbError
from specdb.query.session import QueryError, Session
from specdb.store import engine
from specdb.store.store import Store


def meeting(store: Store, relation: str, columns: str, where: str, attach: Mapping[str, Any] | None) -> pa.Table:
    """Some columns of the rows of a query that meet a condition. To the condition, the rows are hybrid_library."""
    sql = f"SELECT {columns} FROM ({relation}) AS hybrid_library WHERE ({where}\n)"
    try:
        if len(duckdb.extract_statements(sql.encode(errors="replace").decode())) != 1:
            raise _unusable("it holds several statements")
    except duckdb.Error as error:
        raise _unusable(engine.first_line(error)) from error
    store.warn_if_unfilled(where)
    with closing(Session(store, attach, warn=False, kept=store.temporaries)) as session:
        try:
            with session.stream(sql, whole=True) as reader:
                return reader.read_all()
        except QueryError as error:
            raise _unusable(str(error)) from error


def _unusable(cause: str) -> SpecdbError:
    fix = "Write a condition on the columns of hybrid_library, such as: charge = 2"
    return SpecdbError(f"cannot use the condition: {cause.rstrip('.')}. {fix}")
