"""An evaluation as tables of text, a column for each model."""

from collections.abc import Callable, Iterator
from typing import Any

Json = dict[str, Any]
Rows = dict[tuple[Any, str], str]  # (order, label): cell

_METRICS = {
    "cosine": "cosine",
    "cosine_sqrt": "cosine, square root",
    "cosine_log": "cosine, log",
    "spectral_angle": "spectral angle",
    "pearson": "Pearson",
}


def evaluation_lines(evaluation: Json) -> Iterator[str]:
    for name, result in evaluation["classes"].items():
        how = "the test spectra" if evaluation["test"] else f"{result['folds_run']} of {result['folds']} folds"
        yield f"{name}: {result['tested']:,} spectra tested in {how}; the library gave {result['spectra']:,}."
        yield f"The first tables compare the ions {', '.join(result['ions'])}, found within {result['tolerance']}."
        heads = [model + "*" * figures["fallback"] for model, figures in result["models"].items()]
        for title, rows_of in _SECTIONS.items():
            columns = [rows_of(figures) for figures in result["models"].values()]
            keys = sorted({key for column in columns for key in column})
            if keys:
                yield "\n" + _row(title, heads, heads)
                yield from (_row(f"  {key[1]}", [column.get(key, "-") for column in columns], heads) for key in keys)
        for group in result["hamming"][:1]:
            yield "\nJi: cosine of library pairs by Hamming distance, charge {charge}, length {length}".format(**group)
            yield "  " + "  ".join(f"{point['distance']}: {point['cosine']:.2f}" for point in group["by_distance"])
        yield ""
    yield from evaluation["notes"]


def _row(label: str, cells: list[str], heads: list[str]) -> str:
    return f"{label:<46}" + "".join(cell.rjust(max(len(head) + 2, 12)) for cell, head in zip(cells, heads, strict=True))


def _cell(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else format(value, form)


def _overall(model: Json) -> Rows:
    metrics = model["overall"]["metrics"]
    rows = {(i, label): _cell(metrics[name]["median"]) for i, (name, label) in enumerate(_METRICS.items())}
    return rows | {
        (10, "mean cosine"): _cell(metrics["cosine"]["mean"]),
        (11, "mean confidence"): _cell(model["overall"]["confidence"]),
    }


def _cosines(key: str, order: str, label: str) -> Callable[[Json], Rows]:
    return lambda model: {
        (row[order], label.format(**row)): _cell(row["metrics"]["cosine"]["median"]) for row in model[key]
    }


def _ji(model: Json) -> Rows:
    ji, rows = model["ji"], {}
    for row in ji["standard"]:
        which = f"above score percentile {row['percentile']}" if row["percentile"] else "all"
        rows[(0, row["charge"], row["percentile"]), f"charge {row['charge']}, {which}"] = _cell(row["cosine"])
    rows |= {((1, row["k"], 0), f"K = {row['k']}"): _cell(row["cosine"]) for row in ji["by_k"]}
    if ji["pairs"]:
        rows[(2, 0, 0), "AUC of the score on pairs"] = _cell(ji["pairs"]["auc"])
        rows[(2, 1, 0), "r of score and true cosine"] = _cell(ji["pairs"]["pearson"])
    return rows


def _coverage(model: Json) -> Rows:
    rows = {}
    for row in model["ji"]["coverage"]:
        if row["gained"] is not None:
            top = row["percentile"]
            label = f"confidence of the top {100 - top}%" if top else f"confidence {row['threshold']}"
            rows[top or row["threshold"], label] = f"{row['gained']:,}"
    return rows


def _ramachandran(model: Json) -> Rows:
    figures = model["ramachandran"]
    return {(0, "mean"): _cell(figures["mean"]), (1, "share above 0.8"): _cell(figures["above_0_8"], ".1%")}


def _arnold(model: Json) -> Rows:
    rows = {
        (row["charge"], f"AUC, charge {row['charge']}, {row['ion']}"): _cell(row["auc"])
        for row in model["arnold"]["ions"]
    }
    if rank := model["arnold"]["rank"]:
        rows[10, f"mean rank among {rank['candidates']} simulated peptides"] = _cell(rank["mean_rank"], ".2f")
        rows[11, "mean lead over the best of them"] = _cell(rank["margin"])
    return rows


_SECTIONS: dict[str, Callable[[Json], Rows]] = {
    "Median": _overall,
    "Median cosine by charge": _cosines("by_charge", "charge", "{charge} ({spectra:,} spectra)"),
    "Median cosine by length": _cosines("by_length", "length", "{length} ({spectra:,} spectra)"),
    "Median cosine by confidence percentile": _cosines(
        "by_confidence", "percentile_to", "{percentile_from}-{percentile_to}"
    ),
    "Ji: mean cosine of standard spectra": _ji,
    "Ji: unmeasured ions gained, from": _coverage,
    "Ramachandran: log cosine of whole spectra": _ramachandran,
    "Arnold: ions with 1% of the intensity": _arnold,
}
