import csv
import re
import subprocess
import sys

import pytest
from pyteomics import mass

import specdb
from specdb.report import payload
from specdb.report.search import write_report
from tests.report import simulated
from tests.report.browsing import check_page, ion_names

ROWS = "#psm-table tbody tr"


@pytest.fixture
def report(visit):
    def opened(folder):
        page = visit((folder / "report.html").as_uri())
        page.wait_for_selector("#match h3")
        return page

    return opened


def accepted(folder):
    with (folder / "psms.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [row for row in rows if row["is_decoy"] == "false" and float(row["q_value"]) <= 0.01]


def column(page, heading):
    place = page.locator("#psm-table th").all_text_contents().index(heading) + 1
    return page.locator(f"{ROWS} td:nth-child({place})").all_text_contents()


def shown(page, text):
    page.wait_for_function("text => document.querySelector('#match').textContent.includes(text)", arg=text)


def test_counts_are_those_of_psms_tsv_and_names_stay_text(report, folder):
    page, rows = report(folder), accepted(folder)
    check_page(page)
    assert len(rows) > 150
    tiles = page.locator(".tiles b").all_text_contents()
    assert (tiles[0], tiles[3]) == (str(len(rows)), str(sum(row["origin"] == "predicted" for row in rows)))
    assert page.locator("h1").inner_text() == f"Search of {simulated.RUN}"
    assert simulated.PROTEIN in page.locator("#proteins").inner_text()
    assert page.locator("#psm-count").inner_text() == f"1–100 of {len(rows)} PSMs"
    assert page.locator("svg.chart").count() >= 8
    assert page.locator("#left-out").count() == 0


def test_the_table_sorts_filters_and_pages(report, folder):
    page, rows = report(folder), accepted(folder)
    page.get_by_role("button", name="Scan").click()
    scans = sorted(int(row["scan"]) for row in rows)
    assert column(page, "Scan") == [str(scan) for scan in scans[:100]]
    page.click("#next")
    assert column(page, "Scan") == [str(scan) for scan in scans[100:]]
    for _ in range(2):
        page.locator("#psm-table").get_by_role("button", name="Peptide").click()
    assert column(page, "Peptide") == sorted((row["peptide"] for row in rows), reverse=True)[:100]
    page.select_option("[name=origin]", "measured")
    assert set(column(page, "Peptide")) == set(simulated.MEASURED)
    page.locator("#proteins").get_by_text(simulated.PROTEIN).click()
    assert set(column(page, "Peptide")) == set(simulated.MEASURED[:5])
    assert set(column(page, "Proteins")) == {simulated.PROTEIN}
    page.fill("[name=text]", "no such thing")
    assert page.locator("#psm-count").inner_text() == "No PSM passes these filters."


def test_a_click_shows_the_peaks_of_that_scan(report, folder):
    page, peptide = report(folder), simulated.PEPTIDES[6]
    page.get_by_role("button", name="Scan").click()
    page.locator(ROWS).filter(has_text=peptide).click()
    shown(page, f"{peptide}/2")
    assert {"y5", "y8", "b3"} <= ion_names(page) <= simulated.ladder(peptide).keys()
    page.locator(".mirror text", has_text="y5").first.hover(force=True)
    readout = re.fullmatch(r"y5 at m/z (\S+), 100.0% of the base peak", page.locator(".readout").inner_text())
    assert float(readout[1]) == pytest.approx(simulated.ladder(peptide)["y5"], abs=0.001)


def test_the_keyboard_alone_moves_through_rows_and_zooms(report, folder):
    page = report(folder)
    page.get_by_role("button", name="Scan").press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    shown(page, f"{simulated.PEPTIDES[1]}/2")
    whole = ion_names(page)
    page.locator(".mirror").press("+")
    assert "y1" in whole - ion_names(page)
    page.keyboard.press("Escape")
    assert ion_names(page) == whole


def test_a_report_over_its_budget_says_what_it_left_out(report, folder, tmp_path, monkeypatch):
    for name, value in {"MOST_ROWS": 120, "MOST_BYTES": 16_000, "_BLOCK": 10}.items():
        monkeypatch.setattr(payload, name, value)
    result = specdb.SearchResult.load(folder)
    data = payload.pack(result, result.spectra).data
    assert len(data["table"]) + sum(map(len, data["blocks"])) <= 16_000
    write_report(result, result.spectra, tmp_path / "report.html")
    page = report(tmp_path)
    notice = page.locator("#left-out").inner_text()
    assert "the best 120 of 160 matches" in notice
    assert f"{10 * len(data['blocks'])} of 120 matches have a mirror plot" in notice
    assert page.locator(".mirror").count() == 1
    page.click("#next")
    shown(page, "specdb plot . ")


def test_an_empty_result_has_a_report(visit, search):
    page = visit((search("empty", [3000.0] * 3) / "report.html").as_uri())
    check_page(page)
    assert "Nothing was identified" in page.locator(".lead").inner_text()
    assert "Little was identified" in page.locator(".warning").inner_text()


def test_an_open_search_lists_its_shift(report, search):
    precursors = [
        mass.fast_mass(peptide, charge=2) + i % 2 * 79.96633 / 2 for i, peptide in enumerate(simulated.PEPTIDES)
    ]
    page = report(search("open", precursors, open_search="100Da"))
    check_page(page)
    assert "+79.96" in page.locator("#shifts tbody tr").first.inner_text()
    assert "79.966" in column(page, "Shift")


def test_checks_of_the_fdr_are_shown(folder, tmp_path):
    result = specdb.SearchResult.load(folder)
    trap = {"fdr": 0.01, "origin": "all", "ratio": 1.0, "psms": 1000, "entrapped": 4, "fdp_at_most": 0.008}
    result.summary.update(entrapment=[trap], target_share={"measured": {"spectra": 400, "share": 0.512}})
    write_report(result, result.spectra, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(part in text for part in (">0.8%<", ">51.2%<", "50% ± 4.9%"))


def test_the_report_needs_no_matplotlib():
    code = "import sys, specdb.report.search; sys.exit(bool({'matplotlib', 'flask'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
