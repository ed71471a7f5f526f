"""What to say of simulation studies and of plans."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.display import sentences_of, title_of
from raterlens.report.blocks import Block, Code, Table, of_rows

if TYPE_CHECKING:
    from raterlens.studies.asymptotic import AsymptoticBias
    from raterlens.studies.papers.exhibit import Exhibit
    from raterlens.studies.planning import Plan
    from raterlens.studies.result import Study


LEGEND = "A spread is in brackets, and a Monte-Carlo standard error follows ±."

_MOST_ROWS = 60


def of_study(study: "Study", folder: Path) -> list[Block]:
    summary, selection = study.summary(), study.selection()
    shown = ["truth", "bias", "sd", "coverage", "intervals", "failed"]
    parts: list[Block] = [f"{title_of(study)}.", _table(summary, shown)]
    if len(selection):
        true = selection[selection["true"]].index.unique("model")
        note = f" (the true one is {true[0]})" if len(true) else ""
        parts += [f"How often each criterion picks each model{note}:", _table(selection, ["share"])]
    counts = study.fit_warnings.groupby(["model", "code"]).size()
    if len(counts):
        parts += ["Fits that warned, which stay in the figures:", _table(counts.to_frame("fits"))]
    closing = f"A Monte-Carlo standard error follows ±. All the tables and a plot are in {folder}."
    return [*parts, closing]


def of_limits(limits: "dict[str, AsymptoticBias]") -> list[Block]:
    parts = ((f"{name}. {title_of(found)}.", _table(found.table)) for name, found in limits.items())
    return [block for part in parts for block in part]


def of_exhibit(exhibit: "Exhibit", path: Path) -> list[Block]:
    table = [of_rows("", rows[0], rows[1:], most=len(rows))] if (rows := exhibit.rows()) else []
    return [exhibit.title, exhibit.method, *table, Code(f"Written to {path}.\n")]


def of_plan(plan: "Plan") -> list[Block]:
    table = _table(plan.table, ["width", "width_80", "coverage", "intervals", "failed"])
    closing = "A Monte-Carlo standard error follows ±. Four studies in five reach width_80."
    return [f"{title_of(plan)}.", table, closing, *sentences_of(plan)]


def _table(table: pd.DataFrame, shown: list[str] | None = None) -> Table:
    """A table with each column's Monte-Carlo `_error` beside it where it has one."""
    shown, keys = shown or list(table), list(table.index.names)

    def cell(row: dict[str, float], name: str) -> str:
        value, error = row[name], row.get(f"{name}_error", np.nan)
        text = str(value) if isinstance(value, int) else "-" if np.isnan(value) else f"{value:.3f}"
        return text if np.isnan(value + error) else f"{text} ± {error:.3f}"

    rows = [
        [*(str(row[key]) for key in keys), *(cell(row, name) for name in shown)]
        for row in table.reset_index().to_dict("records")
    ]
    return of_rows("", [*keys, *shown], rows, most=_MOST_ROWS)
