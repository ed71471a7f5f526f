"""What a view is made of: sentences, tables of numbers, and pictures. `render/` lays them out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from raterlens.common.options import EVERYONE

if TYPE_CHECKING:  # the commands import this module, and their help must not wait
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chances:
    """A column of the chances of claims, which are shown as percentages."""

    values: Sequence[float]


# A DataFrame is a summary, with `estimate`, `sd`, `lower` and `upper`; a list has text or numbers.
type Column = pd.DataFrame | Chances | Sequence[str] | Sequence[float]


@dataclass(frozen=True)
class Table:
    caption: str
    heading: str  # over the labels
    labels: Sequence[str]  # of the rows
    columns: Sequence[tuple[str, Column]]  # each with its title
    digits: int | None = None  # decimals, if not the renderer's usual number
    ratios: bool = False  # figures may be large, infinite, or fixed by the user
    matrix: bool = False  # its figures are chances that sum to 1 in each row
    most: int | None = None  # rows to show, if not the renderer's usual number


def figures(
    caption: str, heading: str, summaries: Mapping[str, "pd.DataFrame"], **style: Any
) -> Table:
    """Summaries with the same rows, side by side, each under its title."""
    labels = list(by_name(next(iter(summaries.values()))).index)
    return Table(caption, heading, labels, list(summaries.items()), **style)


def estimates(caption: str, summary: "pd.DataFrame", **style: Any) -> Table:
    """One summary, whose caption says all that a header would."""
    return figures(caption, "", {"Estimate": summary}, **style)


def of_rows(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[Any]], **style: Any
) -> Table:
    """A table from rows of text or numbers, of which the first in each is its label."""
    labels, *columns = [*zip(*rows, strict=True)] or [()] * len(header)
    return Table(caption, header[0], labels, list(zip(header[1:], columns, strict=True)), **style)


def matrix(caption: str, summary: "pd.DataFrame") -> Table:
    """A matrix of chances, from a summary by class and level."""
    columns = {k: summary.xs(k, level="level") for k in summary.index.unique("level")}
    return figures(caption, "Class", columns, digits=2, matrix=True)


@dataclass(frozen=True)
class Picture:
    description: str
    draw: Callable[[], "Figure"]


@dataclass(frozen=True)
class Points:
    items: Sequence[str]
    title: str = ""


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
    """A titled part. An `anchor` names it for links; a `folded` one is for the page alone."""

    title: str
    blocks: Sequence["Block"]
    anchor: str = ""
    folded: bool = False


type Block = str | Table | Picture | Points | Note | Code | Grid | Section


def by_name(table: "pd.DataFrame") -> "pd.DataFrame":
    """A summary with one label for each row, such as "LFIA, week=1"."""
    if table.index.nlevels == 1:
        return table
    return table.set_axis(
        [", ".join([first, *(k for k in rest if k != EVERYONE)]) for first, *rest in table.index]
    )
