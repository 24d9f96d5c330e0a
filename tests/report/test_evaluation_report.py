from specdb.report.evaluation import write_report
from tests.report import simulated
from tests.report.browsing import check_page


def test_the_report_has_the_papers_figures(library, visit, tmp_path):
    evaluation = library.evaluate(model=["hamming", "adhoc"], out=tmp_path / "first.html")
    assert "Accuracy" in (tmp_path / "first.html").read_text(encoding="utf-8")
    write_report(evaluation | {"library": simulated.PROTEIN}, tmp_path / "report.html")
    median = evaluation["classes"]["hcd"]["models"]["hamming"]["overall"]["metrics"]["cosine"]["median"]
    page = visit((tmp_path / "report.html").as_uri())
    check_page(page)
    assert simulated.PROTEIN in page.locator("h1").inner_text()
    assert page.locator("#hcd-accuracy tbody td").first.inner_text() == f"{median:.3f}"
    assert {
        "Similarity against Hamming distance",
        "Accuracy against stated confidence",
        "Coverage gained",
        "ROC: similar against dissimilar pairs",
        "y ions of 2+ peptides",
    } <= set(page.locator("figcaption").all_text_contents())
