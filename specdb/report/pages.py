"""The templates, and the pages that are one file."""

import base64
import hashlib
import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

STATIC = Path(__file__).with_name("static")


def shown(value: Any) -> str:
    """Any value as a table's cell."""
    if value is None or value == [] or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return "; ".join(map(shown, value))
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value)


def number(value: float | None, form: str = ",") -> str:
    return "–" if value is None or math.isnan(value) else format(value, form).replace("-", "−")


def percent(rate: float) -> str:
    """A rate as the user would write it: 1%, 0.5%."""
    return f"{rate * 100:g}%"


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(STATIC.with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(shown=shown, number=number, percent=percent)
    return environment


def render(template: str, **context: Any) -> str:
    return templates().get_template(template).render(context)


def write_page(path: Path, template: str, scripts: tuple[str, ...], **context: Any) -> None:
    """A page with its style and scripts inside. Its policy lets it run only those, and load nothing."""
    script = "\n".join((STATIC / name).read_text(encoding="utf-8") for name in scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; img-src data:"
    style = (STATIC / "style.css").read_text(encoding="utf-8")
    page = render(template, policy=policy, style=Markup(style), script=Markup(script), **context)
    path.write_bytes(page.encode(errors="replace"))  # a file's name need not be valid Unicode
