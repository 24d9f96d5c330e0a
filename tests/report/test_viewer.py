import csv
import os
import signal
import socket
import subprocess
import sys
import threading
import urllib.request

import pytest
from lxml import html
from pyteomics import mass

import specdb
from specdb.api.viewing import viewer_app
from specdb.report.viewer import app as viewer
from specdb.report.viewer.serving import listen
from tests.report import simulated
from tests.report.browsing import check_page, ion_names

MEASURED, PREDICTED = simulated.PEPTIDES[:2]


@pytest.fixture(scope="module")
def app(library):
    return viewer_app(library._store)


@pytest.fixture(scope="module")
def address(app):
    server = listen(app, 0)
    assert server.socket.getsockname()[0] == "127.0.0.1"
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.port}/"
    server.shutdown()


def get(app, path, status=200, **query):
    response = app.test_client().get(path, query_string=query)
    assert response.status_code == status
    return html.fromstring(response.text)


def rows(page, label):
    found = page.xpath(f'//*[@aria-label="{label}"]//tbody/tr')
    return [[cell.text_content() for cell in row] for row in found]


def test_a_walk_through_every_page_by_keyboard(visit, address):
    page = visit(address)

    def enter(locator, key="Enter"):
        with page.expect_navigation():
            locator.press(key)
        check_page(page)

    check_page(page)
    assert f"{simulated.RUN}.msp" in page.locator("main").inner_text()
    page.get_by_role("searchbox").press_sequentially(MEASURED.lower())
    enter(page.get_by_role("searchbox"))
    enter(page.get_by_role("link", name=MEASURED).first)
    assert "y5" in ion_names(page)
    page.locator("summary").press("Enter")
    assert simulated.MARKUP in page.locator("details").inner_text()
    enter(page.get_by_role("link", name="Mirror replicate 1"))
    assert page.locator(".mirror .side").all_text_contents() == ["Measured", "Replicate 1"]
    enter(page.get_by_role("link", name="predicted spectrum", exact=True))
    assert "Confidence 0." in page.locator("main").inner_text()
    enter(page.get_by_role("link", name=simulated.PROTEIN))
    assert page.locator("h1").inner_text() == simulated.PROTEIN
    enter(page.get_by_role("link", name="SQL"))
    page.fill("textarea", "SELECT accession FROM proteins ORDER BY 1 LIMIT 1")
    enter(page.locator("textarea"), "Control+Enter")
    assert page.locator("tbody td").inner_text() == simulated.PROTEIN
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").press("Enter")
    lines = download.value.path().read_text(encoding="utf-8-sig").splitlines()
    assert list(csv.reader(lines)) == [["accession"], [f"'{simulated.PROTEIN}"]]


def test_finding_by_mz_residues_and_protein(app):
    mz = mass.fast_mass(PREDICTED, charge=2)
    near = {peptide for peptide in simulated.PEPTIDES if abs(mass.fast_mass(peptide, charge=2) - mz) <= 3}
    assert {row[0] for row in rows(get(app, "/find", q=f"{mz:.4f} 3Da"), "Spectra")} == near
    assert PREDICTED in {row[0] for row in rows(get(app, "/find", q=f"{mz:.1f}"), "Spectra")}
    assert {row[0] for row in rows(get(app, "/find", q="AD"), "Spectra")} == {
        p for p in simulated.PEPTIDES if "AD" in p
    }
    assert rows(get(app, "/find", q=f"{PREDICTED}/3"), "Spectra") == []
    assert [row[0] for row in rows(get(app, "/find", q="p15"), "Proteins")] == ["P15"]
    pages = [rows(get(app, "/find", offset=offset), "Spectra") for offset in (0, 100, 200)]
    assert len({(row[0], row[3]) for page in pages for row in page}) == 160 + 80


def test_coverage_counts_each_residue_once(app):
    page = get(app, "/protein", accession="P1")
    assert page.xpath("//*[@class='tiles']//b/text()") == [f"{45 / 95:.1%}", f"{90 / 95:.1%}", "95", "10"]
    assert "".join(page.xpath("//*[@class='coverage']//mark[@class='measured']/text()")) == "".join(
        simulated.MEASURED[5:10]
    )


def test_neighbors_are_the_nearest_measured_peptides(app):
    distances = sorted((sum(a != b for a, b in zip(p, PREDICTED, strict=True)), p) for p in simulated.MEASURED)
    page = get(app, "/spectrum", ion=f"{PREDICTED}/2", **{"class": "hcd"})
    assert [(int(row[2]), row[1]) for row in rows(page, "Neighbors")] == distances[:11]


@pytest.mark.parametrize(
    ("path", "status", "query"),
    [
        ("/find", 200, {"q": "' OR 1=1 %\\ \0", "offset": "x"}),
        ("/find", 200, {"offset": "9" * 30}),
        ("/find", 400, {"q": "500 miles"}),
        ("/spectrum", 400, {"ion": simulated.MARKUP}),
        ("/spectrum", 404, {"ion": "PEPTIDEK/2"}),
        ("/protein", 404, {"accession": simulated.MARKUP}),
        ("/sql", 200, {"q": f"SELECT 'infinity'::DATE, MAP {{1: 2}}, 'x'::BLOB, NULL, [1] AS \"{simulated.MARKUP}\""}),
        ("/nowhere", 404, {}),
    ],
)
def test_odd_requests_get_a_page(app, path, status, query):
    page = get(app, path, status, **query)
    assert page.xpath("//h1") and not page.xpath("//img")


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {"Host": "localhost:9999"}, 200),
        ("/", {"Host": "rebound.example"}, 403),
        ("/static/style.css", {"Host": "127.0.0.1.rebound.example"}, 403),
        ("/sql?q=SELECT 1", {"Origin": "http://other.example"}, 403),
        ("/sql?q=SELECT 1", {"Sec-Fetch-Site": "same-site"}, 403),
        ("/csv?q=SELECT 1", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 403),
        ("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe"}, 403),
        ("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
    ],
)
def test_other_hosts_and_sites_are_refused(app, path, headers, status):
    assert app.test_client().get(path, headers=headers).status_code == status


@pytest.mark.parametrize(
    "query",
    ["FROM read_text('{}/private.txt')", "FROM glob('{}/*')", "COPY proteins TO '{}/out.csv'", "DROP VIEW proteins"],
)
def test_sql_touches_no_file_and_changes_nothing(app, tmp_path, query):
    (tmp_path / "private.txt").write_text("private", encoding="utf-8")
    assert get(app, "/sql", q=query.format(tmp_path)).xpath("//*[@role='alert']")
    get(app, "/csv", 400, q=query.format(tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == ["private.txt"]
    assert rows(get(app, "/sql", q="SELECT count(*) FROM proteins"), "Result") == [["16"]]


def test_sql_is_paged_and_stopped(app, monkeypatch):
    assert rows(get(app, "/sql", q="FROM range(1e12::BIGINT)", offset=100), "Result") == [
        [str(n)] for n in range(100, 200)
    ]
    monkeypatch.setattr(viewer, "CSV_BYTES", 1000)
    assert "specdb sql" in get(app, "/csv", 400, q="FROM range(1e12::BIGINT)").text_content()
    for name in ("PAGE_SECONDS", "CSV_SECONDS"):
        monkeypatch.setattr(viewer, name, 0.2)
    endless = "SELECT sum(hash(range)) FROM range(1e14::BIGINT)"
    for page in (get(app, "/sql", q=endless), get(app, "/csv", 400, q=endless)):
        assert "0.2" in page.xpath("string(//*[@role='alert'])")


def test_a_packed_library_without_a_fasta(tmp_path):
    source = simulated.write_library(tmp_path / "one.msp", [MEASURED])
    source.write_text(source.read_text(encoding="utf-8").replace("Note=", "Protein=P0 Note="), encoding="utf-8")
    with specdb.open(tmp_path / "lab.specdb", create=True) as lab:
        lab.import_(source, instrument_class="hcd")
        app = viewer_app(lab._store)
        assert [row[0] for row in rows(get(app, "/find", q="P0"), "Proteins")] == ["P0"]
        assert [row[0] for row in rows(get(app, "/protein", accession="P0"), "Peptides")] == [MEASURED]
        assert [row[0] for row in rows(get(app, "/find", q="sp|P0|ZERO_SIM"), "Proteins")] == ["P0"]

        (tmp_path / "zero.fasta").write_text(f">sp|P0|ZERO_SIM Zero GN=ZER1\nM{MEASURED}\n", encoding="utf-8")
        lab.proteins(fasta=tmp_path / "zero.fasta")
        for name in ("P0", "ZERO_SIM", "ZER1"):
            assert get(app, "/protein", accession=name).xpath("//h1/text()") == ["sp|P0|ZERO_SIM"]


def test_a_taken_port_gets_one_line(cli, library):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("view", library.path, "--port", taken.getsockname()[1], "--no-browser")
    assert result.exit_code == 1 and "Choose another --port" in result.stderr


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C is no signal on Windows")
def test_the_command_prints_its_address_and_stops_at_ctrl_c(library):
    # A shell's background job inherits an ignored SIGINT.
    start = "import signal; signal.signal(2, signal.default_int_handler); from specdb.cli.main import main; main()"
    command = [sys.executable, "-c", start, "view", library.path, "--no-browser", "--quiet"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(process.stdout.readline().strip()) as response:
                assert b"measured spectra" in response.read()
        finally:
            process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30) == ("", "")
