"""The viewer's pages."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
from flask import Flask, Response, abort, request, send_file, url_for
from werkzeug.exceptions import HTTPException

from specdb.chem import ions, proforma
from specdb.errors import SpecdbError
from specdb.report import pages, spectra
from specdb.report.spectra import Row
from specdb.report.viewer import finding, serving
from specdb.report.viewer.finding import PAGE
from specdb.store.store import Store
from specdb.store.summary import summarise

PAGE_SECONDS = 10
CSV_SECONDS = 60
CSV_BYTES = 500 * 10**6
_CELL = 300  # characters
_NEIGHBORS = 11  # that the neighbor models average
_MOST_REPLICATES = 200
_MOST_PEPTIDES = 2000
_TABLES = {"measured": "consensus_spectra", "predicted": "predicted_spectra"}
_FACTS = (
    "precursor_mz", "reported_mz", "instrument_class", "fragmentation", "analyzer", "collision_energy",
    "retention_time", "rt_scale", "irt", "ion_mobility", "mobility_unit", "ccs", "replicates", "method", "quality",
    "score", "model", "neighbor_score",
)  # fmt: skip
_EXAMPLE = """SELECT peptide, charge, precursor_mz, origin, confidence
FROM hybrid_library
WHERE precursor_mz BETWEEN 600 AND 601"""


@dataclass(frozen=True)
class Sql:
    """The locked-down way to run the user's SQL. Each call stops after its seconds, and fails as a SpecdbError."""

    page: Callable[..., tuple[pa.Table, bool]]  # (sql, parameters, offset=, rows=, seconds=): rows, and if more follow
    csv: Callable[[str, float], Iterator[bytes]]


def create_app(store: Store, sql: Sql) -> Flask:
    app, viewer = Flask(__name__, static_folder=pages.STATIC), _Viewer(store, sql)
    serving.guard(app)
    app.add_url_rule("/", view_func=viewer.home)
    for page in (viewer.find, viewer.spectrum, viewer.protein, viewer.sql, viewer.csv):
        app.add_url_rule(f"/{page.__name__}", view_func=page)
    app.register_error_handler(SpecdbError, lambda error: (viewer.render("problem", problem=error), 400))
    app.register_error_handler(HTTPException, lambda e: (viewer.render("problem", problem=e.description), e.code))
    return app


class _Viewer:
    def __init__(self, store: Store, sql: Sql) -> None:
        self.store, self.queries = store, sql

    def render(self, page: str, **context: Any) -> str:
        return pages.render(f"viewer/{page}.html", name=self.store.name, page=page, url=url_for, **context)

    @cached_property
    def info(self) -> dict[str, Any]:
        return summarise(self.store)

    def home(self) -> str:
        tables = "SELECT peptide, sequence, charge, precursor_mz FROM {} LIMIT 1"
        firsts = [row for table in _TABLES.values() for row in self.store.query(tables.format(table)).to_pylist()]
        return self.render("home", info=self.info, example=firsts[0] if firsts else None)

    def find(self) -> str:
        text, offset = request.args.get("q", "").strip(), _offset()
        proteins = finding.proteins(self.store, text) if text and not offset else None
        found = finding.spectra(self.store, text, offset)
        return self.render("find", text=text, offset=offset, step=PAGE, spectra=found, proteins=proteins)

    def spectrum(self) -> str:
        """An ion's spectrum of one origin. `against` mirrors the other origin, or a replicate by its number."""
        peptide, charge = proforma.parse_ion(request.args.get("ion", ""))
        ion = [peptide.mz(charge), str(peptide), charge, request.args.get("class", "")]
        held = {
            origin: rows[0] for origin, table in _TABLES.items() if (rows := spectra.rows_of(self.store, table, ion))
        }
        origin = request.args.get("origin") or next(iter(held), "")
        if origin not in held:
            abort(404, f"The library has no such spectrum of {peptide}/{charge}.")
        order = f"ORDER BY run, scan, source_id, length(source_record), source_record LIMIT {_MOST_REPLICATES + 1}"
        replicates = spectra.rows_of(self.store, "replicate_spectra", ion, order) if origin == "measured" else []
        others = {name: row for name, row in held.items() if name != origin}
        others |= {f"replicate {number}": row for number, row in enumerate(replicates, 1)}
        against = request.args.get("against", next(iter(others), ""))
        row = held[origin]
        sides = {origin: row} | ({against: others[against]} if against in others else {})
        return self.render(
            "spectrum",
            row=row,
            origin=origin,
            held=held,
            against=against if against in others else "none",
            plot={"peptide": str(peptide), "ions": ions.layout(), "sides": list(map(_side, sides.items()))},
            tolerances=[str(spectra.tolerance_of(side)) for side in sides.values()],
            facts=[(name, _fact(name, row[name])) for name in _FACTS if row.get(name) is not None],
            proteins=finding.proteins_of(self.store, row),
            replicates=finding.Page(replicates[:_MOST_REPLICATES], len(replicates) > _MOST_REPLICATES),
            sources={source["source_id"]: source for source in self.store.query("FROM sources").to_pylist()},
            neighbors=self._neighbors(row) if origin == "predicted" else None,
            stale="predictions" in self.store.stale(row["instrument_class"]),
        )

    def protein(self) -> str:
        accession = finding.spelling(self.store, request.args.get("accession", ""))
        protein = finding.protein(self.store, accession)
        if not (protein["sequence"] or protein["peptides"]):
            abort(404, f"The library has no protein {accession}.")
        return self.render("protein", accession=accession, protein=protein, most=_MOST_PEPTIDES)

    def sql(self) -> str:
        query, offset = request.args.get("q", "").strip(), _offset()
        outcome: dict[str, Any] = {}
        if query:
            try:
                table, more = self.queries.page(query, offset=offset, rows=PAGE, seconds=PAGE_SECONDS)
                outcome = {"headings": list(map(_heading, table.schema)), "rows": _cells(table), "more": more}
            except SpecdbError as error:
                outcome = {"problem": str(error)}
        names = sorted(self.info["counts"])
        return self.render("sql", query=query or _EXAMPLE, offset=offset, step=PAGE, tables=names, outcome=outcome)

    def csv(self) -> Response:
        """Whole before any of it is sent, so that a query that fails late cannot pass for a short one."""
        spool = tempfile.SpooledTemporaryFile(2**24)  # noqa: SIM115 - the response closes it
        try:
            for chunk in self.queries.csv(request.args.get("q", ""), CSV_SECONDS):
                if spool.write(chunk) and spool.tell() > CSV_BYTES:
                    raise SpecdbError(f"the result is over {CSV_BYTES // 10**6} MB. Write it with `specdb sql`.")
        except BaseException:
            spool.close()
            raise
        spool.seek(0)
        return send_file(spool, "text/csv", as_attachment=True, download_name="query.csv")

    def _neighbors(self, row: Row) -> finding.Page:
        macro = "learned_neighbors" if row["model"] == "neighbors" else "hamming_neighbors"
        sql = f"FROM {macro}($1, $2, {_NEIGHBORS}, instrument_class := $3)"
        ion = [row["sequence"], row["charge"], row["instrument_class"]]
        try:
            return finding.Page(self.queries.page(sql, ion, seconds=PAGE_SECONDS)[0].to_pylist(), False)
        except SpecdbError as error:  # the spectrum is worth seeing without them
            return finding.Page([], False, str(error))


def _offset() -> int:
    return min(max(request.args.get("offset", 0, type=int), 0), 10**9)


def _side(named: tuple[str, Row]) -> dict[str, Any]:
    peaks = spectra.peaks_of(named[1])
    lists = {
        "mz": peaks.mz.astype(float).round(4),
        "heights": peaks.heights.astype(float).round(5),
        "codes": peaks.codes,
    }
    return {"name": named[0].capitalize(), **{name: values.tolist() for name, values in lists.items()}}


def _fact(name: str, value: Any) -> Any:
    return f"{value:.4f}" if name.endswith("_mz") else value


def _heading(field: pa.Field) -> tuple[str, bool]:
    """A column's name, and whether it holds numbers."""
    return field.name, pa.types.is_integer(field.type) or pa.types.is_floating(field.type)


def _cells(table: pa.Table) -> list[tuple[str, ...]]:
    def text(cell: pa.Scalar) -> str:
        try:
            value = cell.values[:_CELL].to_pylist() if cell.is_valid and pa.types.is_list(cell.type) else cell.as_py()
        except (OverflowError, ValueError):  # such as a date that Python cannot hold
            return "(see the CSV)"
        exact = cell.is_valid and pa.types.is_float64(cell.type)
        whole = "NULL" if value is None else f"{value:.10g}" if exact else pages.shown(value)
        return whole if len(whole) <= _CELL else whole[:_CELL] + "…"

    return list(zip(*(map(text, column) for column in table.columns), strict=True))
