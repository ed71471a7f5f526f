"""Blocks as one HTML page that needs nothing else. The template escapes all text."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from itertools import count
from typing import TYPE_CHECKING

import jinja2

from raterlens.common.notices import visible
from raterlens.report.blocks import Picture, Section, Table
from raterlens.report.render.cells import text_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def svg_maker() -> Callable[[Picture], str]:
    """Draws pictures for one page, as SVG whose labels stay text and whose ids do not clash."""
    numbers = count()

    def to_svg(picture: Picture) -> str:
        import matplotlib.pyplot as plt

        prefix, buffer = f"f{next(numbers)}-", io.StringIO()
        with (
            plt.ioff(),
            plt.rc_context({"text.usetex": False, "svg.fonttype": "none", "svg.hashsalt": prefix}),
        ):
            figure = picture.draw()
            try:
                with warnings.catch_warnings():  # the browser finds the fonts
                    warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
                    _settle_layout(figure)
                    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
                    figure.savefig(buffer, format="svg", metadata=metadata)
            finally:
                plt.close(figure)
        svg = buffer.getvalue()
        svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)
        return re.sub(r'<g id="[^"]*"', "<g", svg)

    return to_svg


def _settle_layout(figure: "Figure") -> None:
    """Left to itself, `savefig` draws the whole figure once more to lay it out."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("raterlens.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["rows"] = _rows
    return environment.get_template("page.html")


def page(title: str, lead: str, sections: Sequence[Section]) -> str:
    return visible(_template().render(title=title, lead=lead, sections=sections, svg=svg_maker()))


def _rows(table: Table) -> list[list[str]]:
    rows = text_rows(table, digits=2, most=100)
    if not table.matrix:
        return rows
    cells = ([label, *(c.replace(" to ", "\N{EN DASH}") for c in row)] for label, *row in rows[1:])
    return [rows[0], *cells]
