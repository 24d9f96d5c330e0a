"""Asking a library in SQL."""

from typing import TYPE_CHECKING, Any

from specdb.api.base import LibraryBase

if TYPE_CHECKING:
    import duckdb


class QueryResult:
    pass


class Querying(LibraryBase):
    def sql(self, query: str, parameters: Any = ()) -> "duckdb.DuckDBPyRelation":
        from specdb.query.session import Rows

        return Rows(self._store.connect([]).execute(query, parameters).to_arrow_table())

    @property
    def connection(self) -> "duckdb.DuckDBPyConnection":
        return self._store.connection
