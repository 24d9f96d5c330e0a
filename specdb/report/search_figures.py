"""The charts of a search's report."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.report.charts import DASHES, Figure, Series, chart, histogram
from specdb.report.colours import BLUE, GREEN, INK, ORIGINS, VERMILION
from specdb.report.pages import percent
from specdb.report.searched import Searched

_STAGES = {
    "narrow": "",
    "open": ", with a mass shift",
    "chimeric": ", as further peptides",
    "dia": ", as DIA precursors",
}
_BINS = 40
_FEWEST_TO_FIT = 10


class SearchFigures:
    """Errors are those of the accepted matches. If there are none, of those at the summary's looser FDR."""

    def __init__(self, result: Searched) -> None:
        self.result = result
        levels = result.summary["accepted"]
        self.level = next((level for level in levels if level["psms"]), levels[0])
        self.q, self.decoy = self._numbers("q_value"), result.psms["is_decoy"].to_numpy()
        self.accepted = (self.q <= self.level["fdr"]) & ~self.decoy
        self.origins = {name: pc.equal(result.psms["origin"], name).to_numpy() for name in ORIGINS}
        self._of_accepted = f"PSMs at {percent(self.level['fdr'])} FDR."

    def identifications(self) -> list[Figure | None]:
        top = min(max(0.1, 2 * self.level["fdr"]), 1)
        grid = np.linspace(0, top, 401)

        def curve(label: str, q: NDArray, colour: str, dash: str) -> Series:
            counts = np.searchsorted(np.sort(q), grid + 1e-12, "right")
            return Series(label, grid, counts if counts[-1] else (), colour, "steps", dash)

        psms = [curve("all", self.q[~self.decoy], INK, "")] * all(rows.any() for rows in self.origins.values())
        for (name, rows), dash in zip(self.origins.items(), DASHES[1:], strict=False):
            psms.append(curve(name, self.q[rows & ~self.decoy], ORIGINS[name], dash))
        tables = ("peptides", self.result.peptides, INK, ""), ("protein groups", self.result.proteins, GREEN, DASHES[1])
        others = [
            curve(name, table["q_value"].to_numpy()[~table["is_decoy"].to_numpy()], colour, dash)
            for name, table, colour, dash in tables
        ]
        return [
            chart("PSMs, by the origin of the library spectrum", "q-value", "target PSMs", psms, x_range=(0, top)),
            chart("Peptides and proteins", "q-value at that level", "targets", others, x_range=(0, top)),
        ]

    def prediction(self) -> dict[str, Any] | None:
        """What only predicted spectra identified, among the accepted PSMs."""
        if not (self.origins["predicted"].any() and self.accepted.any()):
            return None
        psms = self.result.psms.select(["peptide", "proteins"])
        measured, predicted = (psms.filter(self.accepted & rows) for rows in self.origins.values())
        seen = set(pc.list_flatten(measured["proteins"]).unique().to_pylist())
        found = set(pc.list_flatten(predicted["proteins"]).unique().to_pylist())
        groups = [set(row["proteins"]) for row in self.groups]
        peptides = [set(table["peptide"].unique().to_pylist()) for table in (measured, predicted)]
        confidence, edges = self._numbers("confidence"), np.linspace(0, 1, _BINS + 1)
        rows = self.origins["predicted"] & np.isfinite(confidence)
        series = [
            histogram("accepted targets", confidence[rows & self.accepted], edges),
            histogram("decoys", confidence[rows & self.decoy], edges, VERMILION, DASHES[1]),
        ]
        note = "Confidence is the cosine with a measured spectrum that the model expects."
        return {
            "rows": [
                ("PSMs", len(measured), len(predicted)),
                ("Peptides among them", len(peptides[0]), len(peptides[1] - peptides[0])),
                (
                    "Protein groups",
                    sum(bool(group & seen) for group in groups),
                    sum(bool(group & found and not group & seen) for group in groups),
                ),
            ],
            "figure": chart("Confidence of the predicted matches", "confidence", "PSMs", series, note=note),
        }

    @cached_property
    def groups(self) -> list[dict[str, Any]]:
        """The accepted protein groups, those with the most PSMs first."""
        table = self.result.proteins.filter((pc.field("q_value") <= self.level["fdr"]) & ~pc.field("is_decoy"))
        return table.sort_by([("psms", "descending"), ("score", "descending")]).to_pylist()

    def scores(self) -> list[Figure | None]:
        """Each stage of a search has a score of its own."""
        scores, figures = self._numbers("score"), []
        for stage, remark in _STAGES.items():
            known = np.isfinite(scores) & pc.equal(self.result.psms["search"], stage).to_numpy()
            edges = _edges(scores[known], 0.1)
            within = scores.clip(edges[0], edges[-1])
            for name, rows in self.origins.items():
                series = [
                    histogram("targets", within[known & rows & ~self.decoy], edges),
                    histogram("decoys", within[known & rows & self.decoy], edges, VERMILION, DASHES[1]),
                ]
                figures.append(chart(f"Matches to {name} spectra{remark}", "score", "PSMs", series))
        return figures

    def errors(self) -> list[Figure | None]:
        times, index = self._numbers("retention_time"), self._numbers("library_retention_time")
        index = np.where(self._numbers("mass_shift") == 0, index, np.nan)  # an unknown modification changes it
        dots = [
            Series(name, times[rows & self.accepted], index[rows & self.accepted], ORIGINS[name], "dots")
            for name, rows in reversed(self.origins.items())
        ]
        sampled = " Of many, an even sample is drawn." * (int(self.accepted.sum()) > 3000)
        return [
            self._spread("Precursor mass error", "ppm", self._numbers("precursor_error_ppm"), "Before calibration."),
            self._spread(
                "Fragment mass error", "ppm", self._numbers("fragment_error_ppm"), "Each PSM's mean, as searched."
            ),
            chart(
                "Retention time",
                "observed (min)",
                "expected, on the library's scale",
                dots,
                note=self._of_accepted + sampled,
            ),
            self._spread(
                "Retention time error",
                "library units",
                self._retention_errors(times, index),
                "Expected, less a curve fitted to its run.",
            ),
        ]

    def mass_shifts(self) -> Figure | None:
        table = self.result.mass_shifts
        if not table:
            return None
        masses, counts = table["mass_shift"].to_numpy()[:2000], table["loose_psms"].to_numpy()[:2000]
        order = np.argsort(masses)
        heights = np.column_stack([0 * counts, counts, 0 * counts])[order].ravel()
        return chart("Mass shifts", "shift (Da)", "PSMs", [Series("", np.repeat(masses[order], 3), heights, BLUE)])

    def runs(self) -> list[dict[str, Any]]:
        runs = ragged.whole(self.result.psms["run"]).dictionary_encode()
        names, run = runs.dictionary.to_pylist(), runs.indices.to_numpy()
        rows = {"matches": np.ones(len(run), bool), "accepted": self.accepted}
        rows |= {name: self.accepted & own for name, own in self.origins.items()}
        counts = {key: np.bincount(run[own], minlength=len(names)).tolist() for key, own in rows.items()}
        return [{"run": name, **{key: counts[key][i] for key in counts}} for i, name in enumerate(names)]

    def _numbers(self, name: str) -> NDArray[np.float64]:
        return ragged.numbers(self.result.psms[name], np.float64)

    def _spread(self, title: str, unit: str, values: NDArray, remark: str) -> Figure | None:
        values = values[self.accepted & np.isfinite(values)]
        if not len(values):
            return None
        low, first, median, third, high = np.percentile(values, [2.5, 25, 50, 75, 97.5])
        reach = 5 * (third - first) or np.inf
        edges = _edges(values.clip(median - reach, median + reach), 0)
        if beyond := np.sum((values < edges[0]) | (values > edges[-1])):
            remark += f" The end bins take in {beyond:,} that lie further out."
        figures = f"Median {median:.2f}; 95% lie from {low:.2f} to {high:.2f}.".replace("-", "−")
        series = [histogram("", values.clip(edges[0], edges[-1]), edges)]
        return chart(title, f"error ({unit})", "PSMs", series, note=f"{self._of_accepted} {remark} {figures}")

    def _retention_errors(self, times: NDArray, index: NDArray) -> NDArray[np.float64]:
        """Against a polynomial through each run's matches: a line for few of them, and up to degree 5 for many."""
        run = ragged.whole(self.result.psms["run"]).dictionary_encode().indices.to_numpy()
        usable, errors = self.accepted & np.isfinite(times + index), np.full(len(run), np.nan)
        for number in np.unique(run[usable]):
            rows = np.flatnonzero(usable & (run == number))
            if (distinct := len(np.unique(times[rows]))) >= _FEWEST_TO_FIT:
                curve = np.polynomial.Polynomial.fit(times[rows], index[rows], min(1 + distinct // 200, 5))
                errors[rows] = index[rows] - curve(times[rows])
        return errors


def _edges(values: NDArray, tail: float) -> NDArray[np.float64]:
    """Bins that a few outliers do not stretch. `tail` is the percentage on each side that the end bins take in."""
    low, high = np.percentile(values, [tail, 100 - tail]) if len(values) else (0, 0)
    pad = 0.5 * (high - low < 1e-6)
    return np.linspace(low - pad, high + pad, int(np.clip(2 * np.sqrt(len(values)), 8, _BINS)) + 1)
