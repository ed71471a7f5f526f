"""`write_tables`: results as CSV or Excel."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from raterlens.common.display import title_of
from raterlens.common.notices import InputError
from raterlens.common.spreadsheets import is_workbook, write_sheets
from raterlens.report import wording

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

_FIGURES = ["estimate", "sd", "lower", "upper"]


def write_tables(
    results: "Fit | pd.DataFrame | Mapping[str, pd.DataFrame]",
    path: str | os.PathLike[str],
    *,
    ci_prob: float = 0.95,
) -> None:
    """Write a fit, a table, or tables by name, to a .csv or .xlsx file. Labels stay text.

    As Excel, a fit has a sheet for each quantity, one of subjects, and one of notes and warnings.
    As CSV it is one table of all estimates.
    """
    from raterlens.results.fit import Fit

    if isinstance(results, Fit):
        tables = _of_fit(results, ci_prob, is_workbook(Path(path)))
    elif isinstance(results, pd.DataFrame):
        tables = {"table": results}
    elif isinstance(results, Mapping) and {*map(type, results.values())} == {pd.DataFrame}:
        tables = {str(name): table for name, table in results.items()}
    else:
        raise InputError(
            f"Expected a Fit, a DataFrame or a dict of DataFrames but got {type(results).__name__}."
        )
    write_sheets(tables, Path(path))


def estimate_tables(fit: "Fit", ci_prob: float) -> dict[str, pd.DataFrame]:
    return {name: fit.summary(name, ci_prob=ci_prob) for name in fit.internals.listed()}


def score_table(
    fit: "Fit", scorer: Callable[..., pd.DataFrame], with_verdict: bool = True
) -> pd.DataFrame:
    """The likeliest `class`, and `p_` with each class's name; or else each subject's effect.

    `scorer` is `fit.subjects` or `fit.score`, with its other arguments given. `with_verdict` adds
    `verdict_probability`, if the model has one.
    """
    if (scores := scorer()).columns.name != "class":
        return scores
    if scores.shape[1] == len(fit.ratings.levels) and not fit.internals.bound.takes_labels:
        scores = scores.set_axis(list(fit.ratings.levels), axis=1)
    table = scores.add_prefix("p_").rename_axis(columns=None)
    table.insert(0, "class", scores.idxmax(axis=1))
    bound = fit.internals.bound
    if (
        with_verdict
        and "verdict_prevalence" in bound.quantities
        and "condition" not in bound.coords
    ):
        table["verdict_probability"] = scorer(verdict=True)["1"]
    return table


def _of_fit(fit: "Fit", ci_prob: float, as_sheets: bool) -> dict[str, pd.DataFrame]:
    tables = estimate_tables(fit, ci_prob)
    if as_sheets:
        subjects = score_table(fit, partial(fit.subjects, ci_prob=ci_prob))
        return {"notes": _notes(fit, ci_prob), **tables, "subjects": subjects}
    parts = [table.reset_index().assign(quantity=name) for name, table in tables.items()]
    whole = pd.concat(parts, ignore_index=True)
    keys = [name for name in whole if name not in ("quantity", *_FIGURES)]
    return {"estimates": whole[["quantity", *keys, *_FIGURES]]}


def _notes(fit: "Fit", ci_prob: float) -> pd.DataFrame:
    kind = wording.interval_kind(fit)
    seed = f"; seed {fit.seed}" if fit.internals.extension is None else ""
    rows = [("fit", f"{title_of(fit)}{seed}.")]
    rows += [("intervals", f"{100 * ci_prob:g}% {kind}" if kind else "none")]
    rows += [(f"warning ({notice.code})", notice.message) for notice in fit.warnings]
    rows += [("note", note) for note in (*fit.ratings.notes, *fit.internals.notes())]
    return pd.DataFrame(rows, columns=["about", "text"])
