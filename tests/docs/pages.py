"""The manual, read as Markdown."""

import re
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "schema/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def tokens(page):
    for token in MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8")):
        yield token
        yield from token.children or ()


def blocks(page):
    """(language, code) of each fenced block."""
    return [(token.info, token.content) for token in tokens(page) if token.type == "fence"]


def shell_lines(code):
    """A block's commands. A quoted argument may span lines."""
    return [line.strip() for line in re.findall(r'(?:"[^"]*"|[^"\n])+', code)]


def links(page):
    return [
        token.attrs.get("href") or token.attrs["src"] for token in tokens(page) if token.type in ("link_open", "image")
    ]


def anchors(page):
    """As GitHub makes them from the headings."""
    found = list(tokens(page))
    headings = [found[i + 1].content for i, token in enumerate(found) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
