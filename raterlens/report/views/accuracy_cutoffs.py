"""Each marker's cut-offs, with the sensitivity and specificity there."""

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError
from raterlens.data.markers import ranked_markers
from raterlens.data.scale import score_of
from raterlens.models.core.priors import ACCURACIES
from raterlens.report.blocks import Block, Column, Table
from raterlens.results.fit import Fit, require_fit

_ENDS = {"estimate": "", "lower": "_lower", "upper": "_upper"}


def cutoffs(fit: Fit, *, ci_prob: float = 0.95) -> pd.DataFrame:
    """Each marker's best cut-off by Youden's index, and any that `read_ratings` was given.

    Rows are by any condition, `rater`, and `choice`, which is "best" or "named". The columns are
    `cutoff`, `sensitivity` and `specificity`, each also with `_lower` and `_upper`. A result is
    positive from the cut-off up; or down, where `falling` is True.
    """
    if "cutoff" not in require_fit(fit).internals.quantities:
        raise InputError("Cut-offs need an AccuracyModel, and raters who give measurements.")
    best = fit.summary("cutoff", ci_prob=ci_prob)
    calls = {name: fit.summary(name, ci_prob=ci_prob).sort_index() for name in ACCURACIES}
    markers, rows = {own.rater: own for own in ranked_markers(fit.ratings).values()}, {}
    for key, found in best.dropna(subset="estimate").iterrows():
        key = key if isinstance(key, tuple) else (key,)
        marker = markers[key[-1]]
        sign = -1 if marker.falling else 1
        place = int(np.searchsorted(marker.edges, sign * found["estimate"]))
        choices = {"best": (marker.levels[place + 1], found)}
        if marker.cutoff is not None:
            choices["named"] = marker.cutoff, pd.Series({"estimate": score_of(marker.cutoff)})
        for choice, (level, cutoff) in choices.items():
            parts = {"cutoff": cutoff} | {k: table.loc[*key, level] for k, table in calls.items()}
            rows[*key, choice] = {
                name + ending: own.get(end, np.nan)
                for name, own in parts.items()
                for end, ending in _ENDS.items()
            } | {"falling": marker.falling}
    return pd.DataFrame.from_dict(rows, "index").rename_axis([*best.index.names, "choice"])


def cutoff_blocks(table: pd.DataFrame) -> list[Block]:
    """The table of `cutoffs`, for people."""
    shown = [
        f"{'≤' if row.falling else '≥'} {row.cutoff:.4g}"
        + (
            ""
            if np.isnan(row.cutoff_lower)
            else f" ({row.cutoff_lower:.4g} to {row.cutoff_upper:.4g})"
        )
        for row in table.itertuples()
    ]
    columns: dict[str, Column] = {"Positive if": shown}
    for name in ACCURACIES:
        own = table[[name + ending for ending in _ENDS.values()]].set_axis(list(_ENDS), axis=1)
        columns[name.capitalize()] = own.assign(sd=own["upper"] - own["lower"])
    labels = [
        ", ".join(key) + ("" if choice == "best" else ", as named") for *key, choice in table.index
    ]
    caption = (
        "Cut-offs in each marker's own units; the best has the highest sensitivity plus specificity"
    )
    return [Table(caption, "Marker", labels, [*columns.items()], digits=2)]
