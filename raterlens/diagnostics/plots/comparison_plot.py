"""The ranking of models, and their answers side by side."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.notices import brief
from raterlens.diagnostics.plots.style import COLOURS, MARKERS, captioned, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 24


def plot(table: pd.DataFrame, answers: pd.DataFrame, criterion: str) -> "Figure":
    shared = answers[answers.groupby(["quantity", "label"])["estimate"].transform("size") > 1]
    keys = shared.index.droplevel("model").unique()
    heights = [0.7 + 0.3 * len(table)]
    if len(keys):
        heights.append(0.7 + 0.4 * min(len(keys), _MOST_ROWS))
    figure = new_figure(5.6, sum(heights) + 0.8)
    axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    _ranking(axes[0], table, criterion)
    caption = "Lines reach two standard errors."
    if len(keys):
        _answers(axes[1], shared, keys[:_MOST_ROWS], list(table.index))
        caption = "Above, lines reach two standard errors; below, they are each model's intervals."
    if len(keys) > _MOST_ROWS:
        caption += f" The first {_MOST_ROWS} of {len(keys)} answers are shown."
    return captioned(figure, caption)


def _style(number: int) -> dict[str, str]:
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def _ranking(axes: "Axes", table: pd.DataFrame, criterion: str) -> None:
    axes.axvline(0, color="0.6", linewidth=0.8, linestyle="--")
    for row, (gap, error) in enumerate(table[["difference", "difference_se"]].to_numpy()):
        axes.errorbar(gap, row, xerr=2 * error, **_style(row))  # type: ignore[arg-type]
    axes.set_yticks(range(len(table)), list(map(brief, table.index)), parse_math=False)
    axes.set(ylim=(len(table) - 0.5, -0.5), xlabel=f"Behind the best, by {criterion.upper()}")


def _answers(axes: "Axes", answers: pd.DataFrame, keys: pd.Index, models: list[str]) -> None:
    present = [model for model in models if model in answers.index.unique("model")]
    for place, model in enumerate(present):
        part, style = answers.xs(model, level="model").reindex(keys), _style(models.index(model))
        rows = np.arange(len(keys)) + 0.7 * ((place + 0.5) / len(present) - 0.5)
        axes.hlines(rows, part["lower"], part["upper"], color=style["color"], alpha=0.6)
        axes.plot(part["estimate"], rows, style["marker"], color=style["color"], markersize=4)
    labels = [f"{name} {brief(label, 16)}".strip() for name, label in keys]
    axes.set_yticks(range(len(keys)), labels, parse_math=False, fontsize=9)
    axes.set(ylim=(len(keys) - 0.5, -0.5), xlabel="Estimate, with the marks of the models above")
