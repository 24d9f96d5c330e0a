"""A search from queries to matches with error rates: the narrow search, then the optional open and chimeric ones."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays.tables import with_columns
from specdb.chem.keys import sequence_keys
from specdb.chem.rules import Digestion
from specdb.chem.tolerance import Tolerance
from specdb.confidence import fdr, priors, rescoring, shifts
from specdb.confidence.qvalues import q_values
from specdb.search import calibration, chimeric
from specdb.search.candidates import Predicts, Source
from specdb.search.matches import Matches
from specdb.search.open_search import OpenBlock
from specdb.search.settings import SearchSettings
from specdb.search.sweep import Block, Plan, places_within, sweep
from specdb.spectra.cache import PeakCache
from specdb.spectra.runs import MASS_UNIT
from specdb.system import resources
from specdb.system.progress import log

_CASCADE_PEP = 0.1  # a spectrum that the narrow search accepts, or explains this surely, stays out of the open one
BIAS_SHIFT = 11 * MASS_UNIT  # in m/z: masses still look like peptides', and no common modification has this one
_MATCHES_AT_ONCE = 1 << 14
_GROUP = ("instrument_class", "coarse_fragments", "coarse_precursor")
_OF_QUERY = {
    "run": "run", "scan": "scan", "spectrum_index": "index", "native_id": "native_id", "precursor_mz": "precursor_mz",
    "retention_time": "retention_time",
}  # fmt: skip


@dataclass(frozen=True)
class Group:
    """Queries that one instrument setting made, and how they are searched."""

    rows: NDArray[np.int64]
    source: Source
    plan: Plan


@dataclass
class Search:
    """`queries` has the runs in order of name, so that nothing depends on the order in which they were given."""

    queries: pa.Table
    shelf: PeakCache  # has the peaks of the queries, and gets those of their matches
    source_of: Callable[[str], Source]  # by the queries' instrument class
    retention_of: Callable[[str], priors.Retention]
    shipped_of: Callable[[str], Predicts]
    settings: SearchSettings
    digestion: Digestion
    groups: list[Group] = field(default_factory=list)
    learned: bool = False
    narrow: pa.Table = field(init=False)  # the narrow search's matches, before any open one takes the place of one

    def run(self) -> pa.Table:
        """One row for each match, with `q_value` and `pep`."""
        self._calibrate()
        psms = self.narrow = self._with_error_rates(self._best("narrow", self.queries, lambda plan: plan))
        if self.settings.open_search:
            psms = self._with_open(psms, Tolerance.parse(self.settings.open_search))
        if self.settings.chimeric:
            remainders = chimeric.remainders(self.queries, self.shelf, psms, self.groups)
            second = self._best("chimeric", remainders, chimeric.plan_for)
            psms = pa.concat_tables([psms, self._with_error_rates(second)], promote_options="default")
        return psms.take(np.lexsort([psms[name].to_numpy() for name in ("is_decoy", "rank", "query")]))

    @cached_property
    def shift_width(self) -> float:
        """How far apart two measurements of one mass shift can be, in Da."""
        return max(0.5 if group.plan.precursor_tol.is_coarse else 0.01 for group in self.groups)

    def _calibrate(self) -> None:
        labels = [pc.cast(self.queries[name], pa.string()) for name in _GROUP]
        group = np.unique(pc.binary_join_element_wise(*labels, "|").to_numpy(), return_inverse=True)[1]
        run = self.queries["run"].combine_chunks().dictionary_encode().indices.to_numpy()
        self.queries = with_columns(self.queries, query=np.arange(len(run)), series=run * (group.max() + 1) + group)
        calibrated = {name: self.queries[name].to_numpy().copy() for name in ("search_mz", "fragment_scale")}
        for number in range(group.max() + 1):
            rows = np.flatnonzero(group == number)
            instrument_class, coarse_fragments, coarse_precursor = (
                self.queries[name][rows[0]].as_py() for name in _GROUP
            )
            source = self.source_of(instrument_class)
            plan = calibration.default_plan(self.settings, coarse_precursor, coarse_fragments)
            part = self.queries if len(rows) == len(run) else self.queries.take(rows)
            part, plan = calibration.calibrate(part, self.shelf, source, plan, self.settings)
            for name, values in calibrated.items():
                values[rows] = part[name].to_numpy()
            plan = replace(plan, shipped=self.shipped_of(instrument_class) if self.settings.rescore else None)
            self.groups.append(Group(rows, source, plan))
            tolerances = f"precursor tolerance {plan.precursor_tol}, fragment tolerance {plan.fragment_tol}"
            isotopes = ",".join(map(str, plan.isotopes))
            log.info(f"Searching {len(rows):,} {instrument_class} spectra: {tolerances}, isotope errors {isotopes}.")
        calibrated["search_mz"] += BIAS_SHIFT * self.settings.bias_test
        self.queries = with_columns(self.queries, **calibrated)

    def _best(self, search: str, queries: pa.Table, revise: Callable[[Plan], Plan]) -> pa.Table:
        """The best match of each of `queries`, which are some of the search's own."""
        parts = [self._found(search, queries, group, revise(group.plan)) for group in self.groups]
        matches = Matches(_joined(parts), self.queries)
        if search == "chimeric":
            matches = matches.take(chimeric.is_new(matches, queries))
        if self.settings.rescore and len(matches):
            rescored = rescoring.rescore(matches, lambda sure, wrong: self._priors(search, matches, sure, wrong))
            self.learned = rescored.learned if search == "narrow" else self.learned
            rows, scores, features = rescored.rows, rescored.scores, rescored.features
        else:
            contest = 2 * matches["query"] + (matches["is_decoy"] & (self.settings.fdr_method == "separate"))
            rows = np.flatnonzero(places_within(contest, matches["raw_score"], matches["key"]) == 0)
            scores = matches["raw_score"][rows]
            features = {self.settings.score: scores, "matched": matches["matched_peaks"][rows]}
        best = matches.take(rows)
        return with_columns(
            best.table,
            search=pa.repeat(search, len(best)),
            rank=np.full(len(best), 1 + (search == "chimeric")),
            score=np.asarray(scores, np.float64),
            sequence=best.peptides.sequences(),
            calculated_mz=best["precursor_mz"],
            origin=pc.if_else(best.table["is_measured"], "measured", "predicted"),
            **{name: self.queries[column].take(best["query"]) for name, column in _OF_QUERY.items()},
            **{f"feature_{name}": np.asarray(values, np.float64) for name, values in features.items()},
        )

    def _found(self, search: str, queries: pa.Table, group: Group, plan: Plan) -> pa.Table:
        """The best few matches of those of `queries` that are in the group, with all that rescoring needs."""
        queries = queries.filter(np.isin(queries["query"].to_numpy(), group.rows))
        kind = OpenBlock if search == "open" else Block
        found = sweep(queries, self.shelf, group.source, plan, f"Searching ({search})", kind)
        pieces = [found.slice(start, _MATCHES_AT_ONCE) for start in range(0, max(len(found), 1), _MATCHES_AT_ONCE)]
        timed = self.settings.rescore and np.isfinite(queries["retention_time"].to_numpy()).any()
        retention, pieces = resources.side_by_side(
            lambda: self.retention_of(group.source.instrument_class) if timed else None,
            lambda: [self._with_facts(search, Matches(piece, self.queries), plan) for piece in pieces],
        )
        return pa.concat_tables(resources.ordered_map(partial(priors.with_library_times, retention), pieces))

    def _with_facts(self, search: str, matches: Matches, plan: Plan) -> pa.Table:
        isotopes = matches.isotope_errors(plan.isotopes)
        shift = (matches.of_query("search_mz") - matches["precursor_mz"]) * matches["charge"]
        tolerance = plan.precursor_tol
        width = tolerance.ppm + tolerance.da * 1e6 / matches["precursor_mz"] / (
            1 if tolerance.on_mz else matches["charge"]
        )
        return with_columns(
            matches.table,
            isotope_error=isotopes,
            mass_error=matches.mass_errors(isotopes),
            precursor_error_ppm=matches.mass_errors(isotopes, "precursor_mz") if search == "narrow" else shift * np.nan,
            mass_width=width,
            mass_shift=shift * (search == "open"),
            shift_site=matches["shift_site"] if search == "open" else np.zeros(len(matches), np.int64),
            sequence_key=sequence_keys(matches.peptides.sequences()),
            **priors.peptide_facts(matches, self.digestion),
        )

    def _priors(self, search: str, matches: Matches, sure: NDArray, wrong: NDArray) -> rescoring.Features:
        odds = {"origin_odds": priors.origin_odds(matches, sure)}
        if search == "open":
            return odds | {"shift_odds": shifts.shift_odds(matches["mass_shift"], sure, self.shift_width)}
        times = matches["library_retention_time"], matches.of_query("retention_time")
        odds["retention_odds"] = priors.retention_odds(*times, matches.runs, sure, wrong)
        if search == "narrow":
            odds["isotope_odds"] = priors.isotope_odds(matches["isotope_error"], sure)
            odds["mass_odds"] = priors.mass_odds(matches["mass_error"], matches["mass_width"], matches.runs, sure)
        return odds

    def _with_error_rates(self, psms: pa.Table, groups: NDArray | None = None) -> pa.Table:
        scores, decoy = psms["score"].to_numpy(), psms["is_decoy"].to_numpy()
        measured, method = psms["is_measured"].to_numpy(), self.settings.fdr_method
        groups = np.zeros(len(psms)) if groups is None else groups
        q, pep = np.ones((2, len(psms)))
        for group in np.unique(groups):
            rows = groups == group
            if method in ("separate", "ji"):
                q[rows] = q_values(scores[rows], decoy[rows], fdr.ESTIMATES[method])
            else:
                q[rows] = fdr.q_values_by_origin(scores[rows], decoy[rows], measured[rows])
            pep[rows] = fdr.error_probabilities(scores[rows], decoy[rows])
        return with_columns(psms, q_value=q, pep=pep)

    def _with_open(self, narrow: pa.Table, window: Tolerance) -> pa.Table:
        """The open match takes the place of a poor narrow one, unless it is of a mass that the narrow search tried."""
        sure = (narrow["q_value"].to_numpy() <= self.settings.fdr) | (narrow["pep"].to_numpy() <= _CASCADE_PEP)
        explained = narrow["query"].to_numpy()[sure]
        left = self.queries.filter(~np.isin(self.queries["query"].to_numpy(), explained))
        found = self._best("open", left, lambda plan: replace(plan, precursor_tol=window, isotopes=(0,)))
        shifted = np.ones(len(found), bool)
        for group in self.groups:
            own = np.flatnonzero(np.isin(found["query"].to_numpy(), group.rows))
            rows = found.take(own)
            charges = pa.chunked_array([pa.FixedSizeListArray.from_arrays(rows["charge"].combine_chunks(), 1)])
            windows = group.plan.windows_of(
                with_columns(self.queries.take(rows["query"]), charges=charges.cast(pa.list_(pa.int16())))
            )
            mz = rows["calculated_mz"].to_numpy()[windows.query]
            shifted[own[windows.query[(windows.low <= mz) & (mz <= windows.high)]]] = False
        found = found.filter(shifted)
        found = self._with_error_rates(found, shifts.fdr_groups(found["mass_shift"].to_numpy(), self.shift_width))
        stays = ~np.isin(narrow["query"].to_numpy(), found["query"].to_numpy())
        return pa.concat_tables([narrow.filter(stays), found], promote_options="default")


def _joined(parts: list[pa.Table]) -> pa.Table:
    """One table of whole columns. `parts` is emptied, so that each column's pieces are freed as it is joined."""
    columns = dict(zip(parts[0].column_names, pa.concat_tables(parts).columns, strict=True))
    parts.clear()
    return pa.table({name: columns.pop(name).combine_chunks() for name in list(columns)})
