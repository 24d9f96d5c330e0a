"""The two containers, their transactions, and the DuckDB connection over them."""
