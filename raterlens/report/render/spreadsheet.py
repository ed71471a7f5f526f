"""`write_tables`: results as CSV or Excel, or through `manuscript.py` for Word or LaTeX."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandas.api.types import is_bool, is_number

import raterlens as rl
from raterlens.common.destinations import check_destination
from raterlens.common.display import title_of
from raterlens.common.notices import InputError
from raterlens.common.spreadsheets import is_workbook, write_sheets
from raterlens.data.table import as_text
from raterlens.report import wording
from raterlens.report.blocks import Block, Chances, Column, Grid, Points, Section, Table
from raterlens.report.render.manuscript import is_manuscript, write_manuscript

if TYPE_CHECKING:
    from raterlens.diagnostics.checks.predictive import Check, Checks
    from raterlens.diagnostics.comparison import Comparison
    from raterlens.results.fit import Fit


_FIGURES = ["estimate", "sd", "lower", "upper"]


def write_tables(
    results: "Fit | Comparison | Checks | Check | pd.DataFrame | Mapping[str, pd.DataFrame]",
    path: str | os.PathLike[str],
    *,
    ci_prob: float = 0.95,
) -> None:
    """Write a fit, a comparison, checks, a table, or tables by name. Labels stay text.

    A name that ends in .docx or .tex gets tables for a manuscript, with captions and footnotes.
    As .xlsx, a fit has a sheet for each quantity, one of subjects, one of notes and warnings, and
    one of the results as its command prints them. As .csv it is one table of all estimates; a
    comparison is its ranking, and checks are their summary.
    """
    check_destination(path := Path(path), "results")
    if is_manuscript(path):
        write_manuscript(*_for_manuscript(results, ci_prob), path)
    else:
        write_sheets(_frames(results, ci_prob, is_workbook(path)), path)


def _frames(results: Any, ci_prob: float, as_sheets: bool) -> dict[str, pd.DataFrame]:
    if isinstance(results, pd.DataFrame):
        return {"table": results}
    if isinstance(results, Mapping) and {*map(type, results.values())} == {pd.DataFrame}:
        return {str(name): table for name, table in results.items()}
    if isinstance(results, rl.Fit):
        return _of_fit(results, ci_prob, as_sheets)
    if isinstance(results, rl.Comparison):
        return {"ranking": results.table} | ({"answers": results.answers} if as_sheets else {})
    if isinstance(results, rl.Checks):
        each = {name: check.table for name, check in results.items() if as_sheets}
        return {"summary": results.summary()} | each
    if isinstance(results, rl.Check):
        return {results.name: results.table}
    raise InputError(
        "Expected a Fit, a Comparison, Checks, a DataFrame or a dict of DataFrames but got "
        f"{type(results).__name__}."
    )


def _for_manuscript(results: Any, ci_prob: float) -> tuple[list[Block], str]:
    """The blocks, and the footnote to each table."""
    from raterlens.report import scrutiny
    from raterlens.report.views.view import view_of

    if isinstance(results, rl.Fit):
        view = view_of(results, ci_prob)
        return view.account(), view.footnote()
    if isinstance(results, rl.Comparison):
        notes = [scrutiny.criterion_meaning(results), *(n.message for n in results.warnings)]
        ranking = wording.ranking("The models, best first", results.table)
        answers = scrutiny.answers_table("The answers under each model", results)
        return [results.sentence, ranking, answers], " ".join(notes)
    if isinstance(results, rl.Checks | rl.Check):
        checks = results.values() if isinstance(results, rl.Checks) else [results]
        return [block for check in checks for block in scrutiny.check_blocks(check)], ""
    return [_as_table(*named) for named in _frames(results, ci_prob, True).items()], ""


def _as_table(name: str, frame: pd.DataFrame) -> Table:
    """Any DataFrame. An estimate and its interval share a cell."""
    columns: list[tuple[str, Column]] = []
    labels = [", ".join(map(str, k)) if isinstance(k, tuple) else str(k) for k in frame.index]
    if {"estimate", "lower", "upper"} <= set(frame.columns):
        columns.append(("Estimate", frame))
        frame = frame.drop(columns=[*_FIGURES, "reason"], errors="ignore")
    for title, column in frame.items():
        cells = (x if is_number(x) and not is_bool(x) and x == x else as_text(x) for x in column)
        columns.append((as_text(title), [*cells]))
    heading = ", ".join(as_text(key) for key in frame.index.names if key is not None)
    return Table("" if name == "table" else name, heading, labels, columns)


def estimate_tables(fit: "Fit", ci_prob: float) -> dict[str, pd.DataFrame]:
    return {name: fit.summary(name, ci_prob=ci_prob) for name in fit.internals.listed()}


def _of_fit(fit: "Fit", ci_prob: float, as_sheets: bool) -> dict[str, pd.DataFrame]:
    tables = estimate_tables(fit, ci_prob)
    if as_sheets:
        from raterlens.report.views.view import view_of  # which needs PyMC, unlike a mere table

        view = view_of(fit, ci_prob)
        subjects = view.own_scores()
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
