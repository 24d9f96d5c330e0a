"""What holds of every page in a browser."""

WIDTHS = (1280, 360)


def check_page(page):
    """It does not scroll sideways, and no name has become an element."""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.locator("img").count() == 0
    assert "NaN" not in page.locator("main").inner_text()


def ion_names(page):
    return set(page.locator(".mirror text.prefix, .mirror text.suffix").all_text_contents())
