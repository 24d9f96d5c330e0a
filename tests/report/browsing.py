"""What holds of every page in a browser."""


def check_page(page):
    """It does not scroll sideways, narrow or wide, and no name has become an element."""
    for width in (360, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.locator("img").count() == 0
    assert "NaN" not in page.locator("main").inner_text()


def ion_names(page):
    return set(page.locator(".mirror text.prefix, .mirror text.suffix").all_text_contents())
