"""Charts as inline SVG. Importing matplotlib would take longer than a small search does."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike, NDArray

from specdb.report.colours import BLUE

Range = tuple[float, float]

_WIDTH, _HEIGHT = 440, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 424, 10, 234
_MOST_DOTS = 3000
# Lines differ in their dashes as well as in their colour.
DASHES = ("", "7 3", "2 3", "10 3 2 3", "4 4", "1 5", "12 4", "6 2 1 2")
_RAMP = np.array([(247, 251, 255), (158, 202, 225), (49, 130, 189), (8, 37, 90)])


@dataclass(frozen=True)
class Series:
    """Bars have one more x than y: their edges. A point with None or NaN is left out."""

    label: str
    x: ArrayLike
    y: ArrayLike
    colour: str = BLUE
    style: Literal["line", "marks", "steps", "bars", "dots"] = "line"
    dash: str = ""


@dataclass(frozen=True)
class Figure:
    title: str
    svg: Markup
    legend: Sequence[Series] = ()
    note: str = ""


def chart(
    title: str,
    x_label: str,
    y_label: str,
    series: Sequence[Series],
    *,
    x_range: Range | None = None,
    y_range: Range | None = None,
    note: str = "",
) -> Figure | None:
    """None if there is nothing to draw. Counts start at 0 unless there is a `y_range`."""
    drawn = [(each, *points) for each in series if len((points := _points(each))[0])]
    if not drawn:
        return None
    xs, ys = (np.concatenate([each[axis] for each in drawn]) for axis in (1, 2))
    counts = all(each.style in ("bars", "steps") for each in series)
    x_axis = _Axis.of(xs, x_range or (xs.min(), xs.max()), _LEFT, _RIGHT, exact=bool(x_range))
    y_axis = _Axis.of(ys, y_range or (0 if counts else ys.min(), ys.max()), _BOTTOM, _TOP, exact=bool(y_range))
    parts = [
        *(_tag("path", d=f"M{_LEFT} {at:.1f}H{_RIGHT}", class_="grid") for _, at in y_axis.ticks()),
        *(_text(_LEFT - 7, at + 4, label, "end") for label, at in y_axis.ticks()),
        *(_tag("path", d=f"M{at:.1f} {_BOTTOM}v4", class_="axis") for _, at in x_axis.ticks()),
        *(_text(at, _BOTTOM + 18, label) for label, at in x_axis.ticks()),
        *(_marks(each, x, y, x_axis, y_axis) for each, x, y in drawn),
        _tag("path", d=f"M{_LEFT} {_BOTTOM}H{_RIGHT}", class_="axis"),
        _text((_LEFT + _RIGHT) / 2, _HEIGHT - 6, x_label),
        _upright(11, (_TOP + _BOTTOM) / 2, y_label),
    ]
    legend = [each for each, _, _ in drawn if each.label]
    return Figure(title, _svg(f"{title}: {y_label} against {x_label}", _HEIGHT, parts), legend, note)


def histogram(label: str, values: NDArray, edges: NDArray, colour: str = BLUE, dash: str = "") -> Series:
    return Series(label, edges, np.histogram(values, edges)[0] if len(values) else [], colour, "bars", dash)


def heat_map(
    title: str,
    x_label: str,
    y_label: str,
    cells: ArrayLike,
    names: Sequence[str],
    *,
    top: float,
    shown: Callable[[float], str],
    note: str = "",
) -> Figure:
    """`cells[x][y]` run from 0 to `top`, and `names` label both axes. A cell without a value is crossed out."""
    values, side = np.array(cells, float), 320
    step, bottom = side / len(names), _TOP + side
    parts = []
    for (column, row), value in np.ndenumerate(values):
        x, y = _LEFT + column * step, bottom - (row + 1) * step
        if np.isnan(value):
            parts.append(_tag("path", d=f"M{x + 4:g} {y + 4:g}l{step - 8:g} {step - 8:g}", class_="grid"))
        else:
            tip = _tag("title", f"{names[column]}, {names[row]}: {shown(value)}")
            parts.append(_tag("rect", tip, x=x, y=y, width=step, height=step, fill=_shade(value / top)))
    for place in range(0, len(names), 1 if max(map(len, names)) == 1 else 4):
        parts.append(_text(_LEFT + (place + 0.5) * step, bottom + 15, names[place]))
        parts.append(_text(_LEFT - 6, bottom - (place + 0.5) * step + 4, names[place], "end"))
    for place in range(20):
        y = bottom - 100 - 6 * place
        parts.append(_tag("rect", x=_LEFT + side + 20, y=y, width=14, height=6.5, fill=_shade(place / 19)))
    parts += [
        _text(_LEFT + side + 27, bottom - 78, shown(0)),
        _text(_LEFT + side + 27, bottom - 220, shown(top)),
        _tag("rect", x=_LEFT, y=_TOP, width=side, height=side, class_="axis"),
        _text(_LEFT + side / 2, bottom + 36, x_label),
        _upright(16, _TOP + side / 2, y_label),
    ]
    return Figure(title, _svg(f"{title}: {y_label} against {x_label}", bottom + 42, parts), note=note)


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    step: float
    start: float
    end: float

    @classmethod
    def of(cls, values: NDArray, limits: Range, start: float, end: float, exact: bool) -> "_Axis":
        """Unless the limits are `exact`, they move out to the next tick."""
        low, high = limits
        if high - low <= 1e-9 * abs(high):
            low, high = low - (low != 0), high + 1
        rough = (high - low) / 6
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * size for size in (1, 2, 5, 10) if power * size >= rough * 0.999)
        if high - low >= 2 and np.all(values == np.rint(values)):
            step = max(step, 1)
        if not exact:
            low, high = math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step
        return cls(low, high, step, start, end)

    def place(self, values: NDArray | float) -> NDArray:
        share = (np.asarray(values) - self.low) / (self.high - self.low)
        return self.start + share.clip(0, 1) * (self.end - self.start)

    def ticks(self) -> Iterator[tuple[str, float]]:
        digits = max(0, -math.floor(math.log10(self.step) + 1e-9))
        for number in range(math.ceil(self.low / self.step - 1e-9), math.floor(self.high / self.step + 1e-9) + 1):
            value = number * self.step
            label = f"{value / 1000:,.0f}k" if self.step >= 5000 and value else f"{value:,.{digits}f}"
            yield label.replace("-", "−"), float(self.place(value))


def _points(series: Series) -> tuple[NDArray, NDArray]:
    x, y = np.array(series.x, float), np.array(series.y, float)
    if not len(y):
        return y, y
    if series.style == "bars":
        return np.repeat(x, 2), np.r_[0, np.repeat(y, 2), 0]
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if series.style == "steps":
        return np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1]
    every = -(-len(x) // _MOST_DOTS) if series.style == "dots" and len(x) else 1
    return x[::every], y[::every]


def _marks(series: Series, x: NDArray, y: NDArray, x_axis: _Axis, y_axis: _Axis) -> Markup:
    points = [f"{a:.1f} {b:.1f}" for a, b in zip(x_axis.place(x).tolist(), y_axis.place(y).tolist(), strict=True)]
    dots = "".join(f"M{point}h0" for point in points)
    if series.style == "dots":
        return _tag("path", d=dots, stroke=series.colour, class_="dots" if len(points) > 500 else "dots few")
    line = {"d": "M" + "L".join(points), "stroke": series.colour, "stroke_dasharray": series.dash or "none"}
    if series.style == "bars":
        return _tag("path", **line, fill=series.colour, class_="bars")
    marks = _tag("path", d=dots, stroke=series.colour, class_="marks") if series.style == "marks" else ""
    return _tag("path", **line, class_="line") + marks


def _shade(share: float) -> str:
    """One hue from light to dark, which reads the same to every eye."""
    return "#" + "".join(f"{round(np.interp(share, (0, 0.33, 0.67, 1), channel)):02x}" for channel in _RAMP.T)


def _tag(name: str, content: str = "", **attributes: object) -> Markup:
    pairs = (Markup(' {}="{}"').format(key.strip("_").replace("_", "-"), value) for key, value in attributes.items())
    return Markup("<{0}{1}>{2}</{0}>").format(name, Markup().join(pairs), content)


def _text(x: float, y: float, content: str, anchor: str = "middle") -> Markup:
    return _tag("text", content, x=f"{x:.1f}", y=f"{y:.1f}", text_anchor=anchor)


def _upright(x: float, y: float, content: str) -> Markup:
    return _tag("text", content, transform=f"translate({x} {y}) rotate(-90)", text_anchor="middle")


def _svg(label: str, height: float, parts: Sequence[Markup]) -> Markup:
    view = f"0 0 {_WIDTH} {height}"
    return _tag("svg", Markup().join(parts), viewBox=view, role="img", aria_label=label, class_="chart")
