import os
import shutil

import pytest
from pyteomics import mass

import specdb
from tests.report import simulated

# Without these, Chromium calls home by itself.
FLAGS = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip


@pytest.fixture(scope="package")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    fasta = folder / "proteins.fasta"
    entries = (f">{name} {simulated.MARKUP}\n{residues}\n" for name, residues in simulated.PROTEINS.items())
    fasta.write_text("".join(entries), encoding="utf-8")
    with specdb.open(folder / "lab", create=True) as lab:
        lab.import_(
            simulated.write_library(folder / f"{simulated.RUN}.msp", simulated.MEASURED, 5), instrument_class="hcd"
        )
        lab.import_(simulated.write_library(folder / "again.msp", simulated.MEASURED[:1]), instrument_class="hcd")
        lab.predict(fasta=fasta, model="hamming", charges=[2], missed_cleavages=0)
        lab.decoys()
        yield lab


@pytest.fixture(scope="package")
def search(library):
    """Searches a run whose spectra have these precursors, and gives the folder."""

    def searched(name, precursors, **options):
        folder = library.path.parent / name
        folder.mkdir()
        run = simulated.write_run(folder / f"{simulated.RUN}.mgf", precursors)
        library.search(run, out=folder, instrument_class="hcd", fragment_tol="20ppm", **options)
        return folder

    return searched


@pytest.fixture(scope="package")
def folder(search):
    return search("results", [mass.fast_mass(peptide, charge=2) for peptide in simulated.PEPTIDES])


@pytest.fixture(scope="package")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if os.getenv("CI") == "true":
        assert chromium, "chromium is not on PATH"
    else:
        pytest.importorskip("playwright", reason="playwright is absent")
        if not chromium:
            pytest.skip("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a page. A console message, a dialog or a request that leaves the page's own place fails the test."""
    context, faults = browser.new_context(), []

    def opened(address):
        page = context.new_page()
        home = address if address.startswith("file:") else "/".join(address.split("/")[:3]) + "/"
        page.on("request", lambda request: request.url.startswith((home, "data:")) or faults.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(str(fault)))
        page.goto(address)
        return page

    yield opened
    context.close()
    assert not faults
