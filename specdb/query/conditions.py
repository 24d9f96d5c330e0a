"""A user's SQL condition on hybrid_library."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from specdb.errors import SpecdbError
from specdb.store import engine


def meeting(relation: str, where: str) -> str:
    """A query, from its FROM on, for the rows that meet a condition. To the condition they are hybrid_library."""
    sql = f"FROM ({relation}) AS hybrid_library WHERE ({where}\n)"
    with applying():
        if len(duckdb.extract_statements(sql)) != 1:
            raise _unusable("it holds several statements")
    return sql


@contextmanager
def applying() -> Iterator[None]:
    """Word the failure of a query as a fault of the condition in it."""
    try:
        yield
    except duckdb.Error as error:
        raise _unusable(engine.first_line(error)) from error


def _unusable(cause: str) -> SpecdbError:
    fix = "Write a condition on the columns of hybrid_library, such as: charge = 2"
    return SpecdbError(f"cannot use the condition: {cause.rstrip('.')}. {fix}")
