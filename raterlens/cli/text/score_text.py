"""New subjects' scores for people."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from raterlens.cli.terminal import columns, wrap
from raterlens.cli.text.sections import introduce, section
from raterlens.common.display import title_of
from raterlens.common.notices import counted
from raterlens.data.ratings import Ratings

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

_MOST_ROWS = 30


def of_scores(
    fit: "Fit", new: Ratings, table: pd.DataFrame, path: Path | None, shares: pd.DataFrame | None
) -> str:
    """`shares` is the new subjects' own prevalence, if it was estimated."""
    rows = [["Subject", *table.columns]]
    for subject, *cells in table.head(_MOST_ROWS).itertuples():
        rows.append([subject, *(c if isinstance(c, str) else f"{c:.3f}" for c in cells)])
    shown = columns(rows, right=True)
    if len(table) > _MOST_ROWS:
        shown += f"\n  ... and {counted(len(table) - _MOST_ROWS, 'more subject')}"
    parts, same = [introduce(new)], "to come from the same population"
    if shares is not None:
        parts.append(
            section("Their prevalence, allowing for the uncertainty about the raters", shares)
        )
        same = "to differ from the old only in their prevalence"
    assumed = f"Scored by {title_of(fit)}. The new subjects are taken {same}, and the raters "
    assumed += "to rate as they did."
    where = f"All are in {path}" if path else "--scores PATH.csv writes them to a file."
    return "\n\n".join([*parts, shown, wrap(assumed), where])
