"""What both pages are made of: embedded plots, formatted numbers, and the templates."""

import base64
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from analysis.report import tables
from csma_core.files import replacing

PLOTS_FOLDER, PAGE = "plots", "report.html"


class Picture(NamedTuple):
    """An embedded plot. As an image, its SVG can neither run nor fetch anything."""

    name: str
    caption: str
    uri: str


def picture(folder: Path, name: str, caption: str) -> Picture:
    """A plot that has been saved in the folder's plots, ready to be embedded."""
    svg = (folder / PLOTS_FOLDER / f"{name}.svg").read_bytes()
    return Picture(name, caption, f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}")


def number(value: float | None, digits: int = 4) -> str:
    """A figure as a table shows it."""
    if value is None:
        return "–"
    if isinstance(value, int) or 10**digits <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".removesuffix(".") if value else "0"


@cache
def load_template(name: str) -> Template:
    """A page's template, compiled."""
    templates = Environment(
        loader=PackageLoader("analysis.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["tables"] = tables
    templates.filters["number"] = number
    for part in ("base.html", "parts.html"):
        templates.get_template(part)
    return templates.get_template(name)


def write_page(template: str, folder: Path, **content: Any) -> Path:
    """Fill in a template, write it as the folder's page, and return its path."""
    text = load_template(template).render(content)
    with replacing(page := folder / PAGE) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    return page
