"""`write_tables`: results as CSV or Excel."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import raterlens as rl
from raterlens.common.display import title_of
from raterlens.common.notices import InputError
from raterlens.common.spreadsheets import is_workbook, write_sheets
from raterlens.report import wording
from raterlens.report.blocks import Block, Chances, Grid, Points, Section, Table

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

    As Excel, a fit has a sheet for each quantity, one of subjects, one of notes and warnings, and
    one of the results as its command prints them. As CSV it is one table of all estimates.
    """
    if isinstance(results, rl.Fit):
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


def _of_fit(fit: "Fit", ci_prob: float, as_sheets: bool) -> dict[str, pd.DataFrame]:
    tables = estimate_tables(fit, ci_prob)
    if as_sheets:
        from raterlens.report.views.view import view_of  # which needs PyMC, unlike a mere table

        view = view_of(fit, ci_prob)
        subjects = view.scores(partial(fit.subjects, ci_prob=ci_prob))
        results = pd.DataFrame(_lines(view.account()))
        results = results.set_axis(["results", *[""] * (results.shape[1] - 1)], axis=1)
        return {"notes": _notes(fit, ci_prob), **tables, "subjects": subjects, "results": results}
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


def _lines(blocks: Iterable[Block]) -> Iterator[list[Any]]:
    """Rows of cells. A figure takes three columns: its estimate, and the ends of its interval."""
    for block in blocks:
        match block:
            case str():
                yield from ([block], [])
            case Points(items, title):
                yield from ([line] for line in (title, *items, None))
            case Table(caption, heading, labels, columns):
                whole: list[Sequence[Any]] = [[heading, *labels]]
                for title, column in columns:
                    if isinstance(column, pd.DataFrame):
                        whole += [
                            [title, *column["estimate"]],
                            ["lower", *column["lower"]],
                            ["upper", *column["upper"]],
                        ]
                    else:
                        whole.append(
                            [title, *(column.values if isinstance(column, Chances) else column)]
                        )
                yield from ([caption], *map(list, zip(*whole, strict=True)), [])
            case Grid(inner) | Section(_, inner, folded=False):
                yield from _lines(inner)
