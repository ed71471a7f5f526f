"""Summaries as rows of text, for the page or the terminal."""

import pandas as pd

from raterlens.diagnostics.plots.overview import by_name
from raterlens.report.wording import with_interval
from raterlens.results.fit import Fit

type Rows = list[list[str]]  # the first is the header

_HUGE = 1e6


def quantity_columns(fit: Fit, ci_prob: float, first: str, titles: dict[str, str]) -> Rows:
    """A column for each quantity that `titles` names. `first` heads the column of labels."""
    return columns(first, {t: fit.summary(name, ci_prob=ci_prob) for name, t in titles.items()})


def columns(first: str, tables: dict[str, pd.DataFrame]) -> Rows:
    """Summaries with the same rows, side by side."""
    labels = by_name(next(iter(tables.values()))).index
    cells = ([_figure(row) for _, row in table.iterrows()] for table in tables.values())
    return [[first, *tables], *map(list, zip(labels, *cells, strict=True))]


def _figure(row: pd.Series) -> str:
    if row["estimate"] > _HUGE:  # a likelihood ratio, at a specificity of 1
        return "infinite"
    if row["sd"] < 1e-9:
        return f"{row['estimate']:z.3f} (fixed)"
    if row["upper"] > _HUGE:
        return f"{row['estimate']:.1f} ({row['lower']:.1f} or more)"
    return with_interval(row, 3 if row["estimate"] < 2 else 1)
