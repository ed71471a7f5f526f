"""What a page is made of. All text is plain, and the template escapes it."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 100


@dataclass(frozen=True)
class Table:
    """A table on the page. The first cell of each row is its label."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    # For a matrix of chances, each cell's value, by which it is shaded.
    shades: Sequence[Sequence[float]] | None = None
    most: int = _MOST_ROWS


@dataclass(frozen=True)
class Picture:
    description: str
    draw: Callable[[], "Figure"]


@dataclass(frozen=True)
class Points:
    items: Sequence[str]


@dataclass(frozen=True)
class Note:
    """A paragraph whose first words stand out."""

    opening: str
    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Grid:
    """Small blocks side by side, as many as the screen has room for."""

    blocks: Sequence["Block"]
    style: Literal["wide", "narrow", "row"] = "wide"


@dataclass(frozen=True)
class Section:
    """A titled part. An `anchor` names it for links; a `folded` one opens on a click."""

    title: str
    blocks: Sequence["Block"]
    anchor: str = ""
    folded: bool = False


type Block = str | Table | Picture | Points | Note | Code | Grid | Section


def as_tables(tables: dict[str, list[list[str]]]) -> list[Block]:
    """A table for each title, from rows of text of which the first is the header."""
    return [Table(title, rows[0], rows[1:]) for title, rows in tables.items()]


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
