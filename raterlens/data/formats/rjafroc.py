"""RJafroc's workbook: a sheet of marks on lesions, one of other marks, and one of the truth."""

from dataclasses import replace

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, counted
from raterlens.data import limits
from raterlens.data.scale import score_of
from raterlens.data.table import Table, each_text, frame_table

_SHEETS = (("tp", "ll"), ("fp", "nl"), ("truth",))
_KEYS = ["ReaderID", "ModalityID", "CaseID"]


def sheets_of(names: list[str]) -> list[str]:
    """The three sheets, if the workbook has them all."""
    found = [name for usual in _SHEETS for name in names if name.strip().casefold() in usual]
    return found if len(found) == len(_SHEETS) else []


def joined(source: str, on_lesions: Table, elsewhere: Table, truth: Table) -> Table:
    """A case's rating is its highest mark, and an unmarked case is lowest. Columns go by place."""
    marks = pd.concat([_marks(on_lesions, 4), _marks(elsewhere, 3)])
    highest = marks.groupby(_KEYS)["rating"].max()
    cases = pd.DataFrame({"CaseID": truth.cells[:, 0], "truth": _numbers(truth, 1) > 0})
    size = len(cases) * marks["ReaderID"].nunique() * marks["ModalityID"].nunique()
    limits.require_small_table(source, size, 0)
    for key in _KEYS[:2]:  # the sheet may list who read each case, and how
        listed = truth.texts(key) if truth.has(key) else [""] * len(cases)
        everyone = marks[key].unique().tolist()
        cases[key] = [[x.strip() for x in own.split(",")] if own else everyone for own in listed]
    read = cases.explode(_KEYS[0]).explode(_KEYS[1]).groupby(_KEYS, sort=False)["truth"].max()
    if len(strays := highest.index.difference(read.index)):
        raise InputError(f"{truth.source} does not list reader, modality and case {strays[0]}.")
    lowest = np.floor(highest[np.isfinite(highest)].min()) - 1
    rating = highest.reindex(read.index).fillna(-np.inf).clip(lower=lowest)
    table = frame_table(pd.DataFrame({"rating": rating, "truth": read * 1}).reset_index(), source)
    note = "It is RJafroc's workbook. A case's rating is its highest mark."
    if unmarked := int((rating == lowest).sum()):
        note += f" {counted(unmarked, 'reading')} with no mark count as {lowest:g}."
    return replace(table, roles={"truth": "truth"}).saying(note)


def _marks(table: Table, column: int) -> pd.DataFrame:
    ratings = _numbers(table, column)
    return pd.DataFrame(table.cells[:, :3], columns=_KEYS).assign(rating=ratings)


def _numbers(table: Table, column: int) -> np.ndarray:
    if column >= len(table.names):
        raise InputError(f"{table.source} has too few columns for RJafroc's layout.")
    cells = table.cells[:, column]
    numbers = np.where(cells == "-Inf", -np.inf, each_text(cells, score_of, float))
    if np.isnan(numbers).any():
        row = int(np.isnan(numbers).argmax())
        raise InputError(f'{table.place(row, column)}: "{cells[row]}" is not a number.')
    return numbers
