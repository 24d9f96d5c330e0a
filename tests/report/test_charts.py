from xml.etree import ElementTree

import numpy as np
import pytest

from specdb.report.charts import Series, chart, heat_map, histogram


def test_a_point_lies_at_the_ticks_of_its_values():
    svg = ElementTree.fromstring(chart("t", "x", "y", [Series("", [0, 2, 6], [100, 300, 600])]).svg)
    ticks = {text.text: text.attrib for text in svg.iter("text")}
    x, y = svg.find("path[@class='line']").get("d").split("L")[1].split()
    assert float(x) == float(ticks["2"]["x"])
    assert float(y) == pytest.approx(float(ticks["300"]["y"]) - 4)


@pytest.mark.parametrize("values", [[0.0], [5.0, 5.0], [-1e-12, 1e-12], [1e15, 1e15 + 1], [1.0, np.nan, np.inf]])
def test_awkward_values_draw(values):
    assert "nan" not in chart("t", "x", "y", [Series("", values, values)]).svg


def test_no_values_give_no_chart():
    assert chart("t", "x", "y", [Series("", [1], [None]), histogram("", np.zeros(0), np.arange(3))]) is None


def test_a_heat_map_has_its_first_index_across_and_its_second_up():
    svg = ElementTree.fromstring(heat_map("t", "x", "y", [[0, 1], [None, 0]], "<C", top=1, shown=str).svg)
    cells = {cell[0].text: cell.attrib for cell in svg.iter("rect") if len(cell)}
    assert cells.keys() == {"<, <: 0.0", "<, C: 1.0", "C, C: 0.0"}
    dark, below = cells["<, C: 1.0"], cells["<, <: 0.0"]
    assert dark["x"] == below["x"] and float(dark["y"]) < float(below["y"]) and dark["fill"] < below["fill"]
