"""An annotated spectrum as a matplotlib figure, two columns of a journal wide."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from specdb.chem import ions, proforma
from specdb.report.colours import BLUE, GREY, INK, PURPLE, VERMILION
from specdb.report.peaks import Peaks

_WIDTH = 7.0  # inches
_LEFT, _RIGHT, _BELOW, _LINE = 0.62, 0.12, 0.45, 0.15  # the margins, and a line of the title
_LADDER = 0.38
_UNEXPLAINED = "#aab2ba"
_HEADROOM = 1.3
_OUTWARDS = {1: "bottom", -1: "top"}
_LEADER = {"arrowstyle": "-", "color": GREY, "lw": 0.5, "linestyle": (0, (1, 1.5)), "shrinkA": 0, "shrinkB": 1}
_POINTS = 7.0  # the size of an ion's name
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def draw(title: str, peptide: str, sides: Mapping[str, Peaks]) -> Figure:
    parsed, mirrored = proforma.parse(peptide), len(sides) > 1
    lines = [line for part in title.splitlines() for line in textwrap.wrap(part, 105)]
    above, tall = _LADDER + _LINE * len(lines) + 0.14, 2.9 if mirrored else 2.1
    height = _BELOW + tall + above
    figure = Figure(figsize=(_WIDTH, height), facecolor="white")

    def box(bottom: float, extent: float) -> Axes:
        return figure.add_axes((_LEFT / _WIDTH, bottom / height, 1 - (_LEFT + _RIGHT) / _WIDTH, extent / height))

    axes = box(_BELOW, tall)
    mz = np.concatenate([peaks.mz for peaks in sides.values()])
    axes.set_xlim((max(mz.min() - 30, 0), mz.max() + 30) if len(mz) else (0, 1000))
    axes.set_ylim(-_HEADROOM * mirrored, _HEADROOM)
    axes.set_yticks([-1, -0.5, 0, 0.5, 1][0 if mirrored else 2 :])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value) * 100:.0f}"))
    axes.set_xlabel("m/z", style="italic", size=9)
    axes.set_ylabel("Relative intensity (%)", size=9)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.axhline(0, color=INK, linewidth=0.6)
    for sign, (name, peaks) in zip((1, -1), sides.items(), strict=False):
        colours = np.array([_colour(code, len(parsed.sequence)) for code in peaks.codes.tolist()], str)
        for colour in (_UNEXPLAINED, INK, BLUE, VERMILION):
            own, width = colours == colour, 0.6 if colour == _UNEXPLAINED else 1.0
            axes.vlines(peaks.mz[own], 0, sign * peaks.heights[own], color=colour, linewidth=width)
        _name_peaks(axes, peaks, sign, len(parsed.sequence))
        corner: dict[str, Any] = {"x": 1, "y": 0.5 + 0.485 * sign, "ha": "right", "va": _OUTWARDS[-sign]}
        axes.text(**corner, s=name, transform=axes.transAxes, size=8, weight="bold", color=INK, parse_math=False)
    _ladder(box(_BELOW + tall + 0.02, _LADDER), parsed, next(iter(sides.values())))
    middle = (_LEFT + _WIDTH - _RIGHT) / 2 / _WIDTH
    figure.text(middle, 1 - 0.08 / height, "\n".join(lines), ha="center", va="top", size=8, color=INK, parse_math=False)
    return figure


def _colour(code: int, length: int) -> str:
    if not code:
        return _UNEXPLAINED
    return INK if ions.ordinal(code) == length else BLUE if ions.is_prefix(code) else VERMILION


def _is_plain(code: int) -> bool:
    return bool(code) and ions.form_name(code) in ("b", "c", "y", "z")


def _typeset(label: str) -> str:
    stem, _, charge = label.replace("-", "−").partition("^")
    stem = re.sub(r"(?<=[A-Z])\d", lambda digit: digit[0].translate(_SUBSCRIPTS), stem)
    return stem + {"": "", "2": "²⁺", "3": "³⁺", "4": "⁴⁺"}[charge]


def _name_peaks(axes: Axes, peaks: Peaks, sign: int, length: int) -> None:
    """The tallest first. A name that would cover another, or a peak, moves aside or outwards, or is left out."""
    weights = peaks.heights * [5 if _is_plain(code) else bool(code) for code in peaks.codes.tolist()]
    ends = np.column_stack([peaks.mz, sign * peaks.heights])
    tips = axes.transData.transform(ends) * 72 / axes.figure.dpi * (1, sign)  # in points, outwards
    left, right = axes.bbox.intervalx * 72 / axes.figure.dpi
    placed: list[tuple[float, float, float]] = []
    for peak in np.argsort(-weights, kind="stable")[: np.sum(weights >= 0.05)]:
        code = int(peaks.codes[peak])
        label = _typeset(ions.label(code, length))
        half = 0.32 * _POINTS * len(label) + 0.5
        for side, lift in ((0, 1.5), (-1, 1.5), (1, 1.5), (0, 9.5), (0, 17.5)):
            x, y = tips[peak] + (side * (half + 0.2), lift)
            crowded = any(abs(x - at) < half + reach and abs(y - level) < 7.5 for at, level, reach in placed)
            if crowded or np.any(tips[np.abs(tips[:, 0] - x) < half, 1] > y + 1) or not left + half < x < right - half:
                continue
            placed.append((x, y, half))
            style: dict[str, Any] = {
                "size": _POINTS,
                "color": _colour(code, length),
                "ha": "center",
                "va": _OUTWARDS[sign],
            }
            offset = x - tips[peak, 0], sign * lift
            leader = _LEADER if lift > 2 else None
            axes.annotate(label, ends[peak], offset, textcoords="offset points", arrowprops=leader, **style)
            break


def _ladder(axes: Axes, peptide: proforma.Peptide, peaks: Peaks) -> None:
    """The sequence, with a hook at each bond for which a plain ion is seen. Modified residues are underlined."""
    length = len(peptide.sequence)
    room = max(length, 32)
    axes.set(xlim=((length - 1 - room) / 2, (length - 1 + room) / 2), ylim=(-1.1, 1.1))
    axes.set_axis_off()
    modified = {min(max(site, 1), length) - 1 for site, _ in peptide.modifications}
    for place, letter in enumerate(peptide.sequence):
        axes.text(place, -0.06, letter, ha="center", va="center", size=11 * 32 / room, weight="bold", color=INK)
        if place in modified:
            axes.plot([place - 0.27, place + 0.27], [-0.42, -0.42], color=PURPLE, linewidth=1.4)
    seen = (code for code in peaks.codes.tolist() if _is_plain(code) and ions.ordinal(code) < length)
    for code in {ions.code(ions.form(code), 1, ions.ordinal(code)) for code in seen}:
        is_prefix, ordinal = ions.is_prefix(code), ions.ordinal(code)
        bond, side = (ordinal - 0.5, -1) if is_prefix else (length - ordinal - 0.5, 1)
        hook = [bond, bond, bond + 0.35 * side], [0, 0.62 * side, 0.62 * side]
        axes.plot(*hook, color=_colour(code, length), linewidth=1)
