"""The report of `evaluate`: the papers' figures, for the user's library. `predict.evaluation` describes its data."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from specdb.report import pages
from specdb.report.charts import DASHES, Figure, Series, chart, heat_map
from specdb.report.colours import GREY, SERIES

Json = Mapping[str, Any]
Figures = list[Figure | None]

_UNIT = (0.0, 1.0)
_CHANCE = Series("", _UNIT, _UNIT, GREY, dash="2 3")
_FEWEST = 10  # spectra behind a point
_FEWEST_PAIRS = 3  # of peptides behind a point, or of residues behind a cell


def write_report(evaluation: Json, path: Path) -> None:
    classes = {name: ClassFigures(data) for name, data in evaluation["classes"].items()}
    pages.write_page(path, "evaluation.html", ("tables.js",), evaluation=evaluation, classes=classes)


class ClassFigures:
    """The figures of one instrument class. A model has the same colour and dashes in all of them."""

    def __init__(self, data: Json) -> None:
        self.data = data
        self.models: Mapping[str, Json] = data["models"]

    def accuracy(self) -> Figures:
        def shares(model: Json) -> Iterable[tuple[float, float]]:
            edges, counts = model["histogram"]["edges"], np.array(model["histogram"]["counts"])
            return zip(edges, np.r_[counts[::-1].cumsum()[::-1], 0] / max(counts.sum(), 1), strict=True)

        by_length = self._lines(
            lambda model: ((row["length"], _cosine(row, "median")) for row in model["by_length"] if _enough(row))
        )
        return [
            chart("Spectra that reach a cosine", "cosine", "share of spectra", self._lines(shares), y_range=_UNIT),
            chart("Accuracy by length", "residues", "median cosine", by_length, note=f"Of {_FEWEST} spectra or more."),
        ]

    def confidence(self) -> Figures:
        def tenths(x: Callable[[Json], float]) -> list[Series]:
            return self._lines(lambda model: ((x(row), _cosine(row)) for row in model["by_confidence"]), marks=True)

        stated = tenths(lambda row: row["confidence"])
        ends = [min((np.nanmin(np.array(each.x, float), initial=1) for each in stated), default=0), 1]
        return [
            chart(
                "Accuracy against the rank of confidence",
                "percentile of confidence",
                "mean cosine",
                tenths(lambda row: row["percentile_from"] + 5),
                x_range=(0, 100),
            ),
            chart(
                "Accuracy against stated confidence",
                "mean confidence of each tenth",
                "mean cosine",
                [Series("", ends, ends, GREY, dash="2 3"), *stated],
                note="On the dotted line, the confidence is the cosine that was then measured.",
            ),
        ]

    def coverage(self) -> Figures:
        def against_threshold(key: str) -> list[Series]:
            return self._lines(lambda model: ((row["threshold"], row[key]) for row in model["ji"]["coverage"]), True)

        return [
            chart("Coverage gained", "least confidence", "peptide ions added", against_threshold("gained")),
            chart("Accuracy of what is kept", "least confidence", "mean cosine", against_threshold("cosine")),
        ]

    def hamming(self) -> Figures:
        curves, spreads = [], []
        for place, group in enumerate(self.data["hamming"][:4]):
            label, colour, dash = f"{group['charge']}+, length {group['length']}", SERIES[place], DASHES[place]
            points = [(row["distance"], row["cosine"]) for row in group["by_distance"] if row["pairs"] >= _FEWEST_PAIRS]
            curves.append(Series(label, [x for x, _ in points], [y for _, y in points], colour, "marks", dash))
            edges, counts = np.array(group["histogram"]["edges"]), np.array(group["histogram"]["counts"])
            spreads.append(Series(label, (edges[1:] + edges[:-1]) / 2, counts / counts.sum(), colour, dash=dash))
        note = f"The largest groups of one charge and length. A point needs {_FEWEST_PAIRS} pairs."
        return [
            chart(
                "Similarity against Hamming distance",
                "Hamming distance",
                "mean cosine",
                curves,
                y_range=_UNIT,
                note=note,
            ),
            chart("Similarity of all pairs", "cosine", "share of pairs", spreads, x_range=_UNIT),
        ]

    def neighbors(self) -> Figures:
        def against(table: str, x: str) -> list[Series]:
            return self._lines(lambda model: ((row[x], row["cosine"]) for row in model["ji"][table]), marks=True)

        paired = {name: model["ji"]["pairs"] for name, model in self.models.items() if model["ji"]["pairs"]}
        curves = [_roc(name, pairs, list(self.models).index(name)) for name, pairs in paired.items()]
        figures = [
            chart("Accuracy by the number of neighbors", "neighbors averaged", "mean cosine", against("by_k", "k")),
            chart("Each neighbor alone", "rank of the neighbor", "mean cosine", against("by_rank", "rank")),
            _roc_chart("ROC: similar against dissimilar pairs", curves, "The top 5% of pairs against the bottom 5%."),
        ]
        steps = [f"{step / 20:g}" for step in range(20)]
        for name, pairs in paired.items():
            cells = np.log1p(pairs["heat_map"])
            pearson = pages.number(pairs["pearson"], ".2f")
            note = f"{pairs['count']:,} pairs, shaded on a log scale. Pearson's r is {pearson}."
            axes = f"Score against true similarity: {name}", "score of the pair", "cosine of their spectra"
            figures.append(
                heat_map(
                    *axes, cells, steps, top=cells.max() or 1, shown=lambda log: f"{np.expm1(log):,.0f}", note=note
                )
            )
        return figures

    def ion_curves(self) -> Figures:
        """For the four ions, of a charge of the precursor, that are seen most."""
        found = {
            name: {(row["charge"], row["ion"]): row for row in model["arnold"]["ions"]}
            for name, model in self.models.items()
        }
        seen = {key: row["positives"] for rows in found.values() for key, row in rows.items()}
        return [
            _roc_chart(
                f"ROC: {key[1]} ions of {key[0]}+ peptides",
                [_roc(name, rows[key], place) for place, (name, rows) in enumerate(found.items()) if key in rows],
            )
            for key in sorted(seen, key=lambda key: -seen[key])[:4]
        ]

    def ion_areas(self) -> dict[tuple[int, str], dict[str, float]]:
        areas: dict[tuple[int, str], dict[str, float]] = {}
        for name, model in self.models.items():
            for row in model["arnold"]["ions"]:
                areas.setdefault((row["charge"], row["ion"]), {})[name] = row["auc"]
        return areas

    def residue_pairs(self) -> Figures:
        return [
            heat_map(
                f"{item['ion']} ions of {item['charge']}+ peptides",
                "residue before the bond",
                "residue after the bond",
                np.where(np.array(item["bonds"]) >= _FEWEST_PAIRS, np.array(item["frequency"], float), np.nan),
                item["residues"],
                top=1,
                shown="{:.0%}".format,
            )
            for item in self.data["residue_pairs"]
        ]

    def whole_spectrum(self) -> Figures:
        lines = self._lines(lambda model: ((row["threshold"], row["share"]) for row in model["ramachandran"]["above"]))
        return [chart("Spectra above a correlation", "correlation", "share of spectra", lines, y_range=_UNIT)]

    def _lines(self, points_of: Callable[[Json], Iterable[tuple[Any, Any]]], marks: bool = False) -> list[Series]:
        lines = []
        for place, (name, model) in enumerate(self.models.items()):
            x, y = np.array(list(points_of(model)), float).reshape(-1, 2).T
            colour, dash = SERIES[place % len(SERIES)], DASHES[place % len(DASHES)]
            lines.append(Series(name, x, y, colour, "marks" if marks else "line", dash))
        return lines


def _cosine(summary: Json, statistic: str = "mean") -> float:
    return summary["metrics"]["cosine"][statistic]


def _enough(summary: Json) -> bool:
    return summary["spectra"] >= _FEWEST


def _roc(name: str, data: Json, place: int) -> Series:
    x, y = ([0, *data["roc"][f"{kind}_positive_rate"]] for kind in ("false", "true"))
    label = f"{name} ({pages.number(data['auc'], '.2f')})"
    return Series(label, x, y, SERIES[place % len(SERIES)], dash=DASHES[place % len(DASHES)])


def _roc_chart(title: str, curves: list[Series], note: str = "") -> Figure | None:
    axes, note = ("false positive rate", "true positive rate"), f"{note} In brackets, the area under the curve.".strip()
    return chart(title, *axes, [_CHANCE, *curves], x_range=_UNIT, y_range=_UNIT, note=note) if curves else None
