"""Groups of raters side by side, and populations: their figures, differences and pictures."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, brief, listing
from raterlens.common.options import option
from raterlens.diagnostics.plots.style import COLOURS, finish, interval_note, new_figure
from raterlens.report.blocks import Block, Chances, Column, Picture, Table, by_name, figures
from raterlens.report.wording import chance, plausibly, share_in_class_one
from raterlens.results.fit import Fit, require_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The figures by which groups are compared. A fit is summed up by the first that it has.
_BY_GROUP = {
    "group_mean_auc": "mean AUC",
    "mean_auc": "mean AUC",
    "kappa_m": "kappa_m",
    "correct_classification": "chance of the correct stage",
    "misclassification": "chance of each rating",
}
_MOST_PAIRS = 15  # to show. Among more, each is shown only against the highest
_two = "{:z.2f}".format


def _grouped(fit: Fit) -> str:
    """The name of the figure that sums up each group."""
    if require_fit(fit).internals.bound.study.structure.group is None:
        raise InputError(f"{fit.model!r} compares no groups. Fit it with {option('group')}.")
    return next(name for name in _BY_GROUP if name in fit.internals.quantities)


def differences_table(fit: Fit, caption: str, titles: Mapping[str, str], ci_prob: float) -> Table:
    """A column for each of these differences, whose rows read "first less second"."""
    tables = {title: _less(fit.summary(name, ci_prob=ci_prob)) for name, title in titles.items()}
    return figures(caption, "", tables, digits=3)


def _less(gaps: pd.DataFrame) -> pd.DataFrame:
    return gaps.set_axis(
        [", ".join([f"{brief(a, 22)} less {brief(b, 22)}", *rest]) for a, b, *rest in gaps.index]
    )


def group_sentence(fit: Fit, ci_prob: float) -> str:
    """The highest group against the lowest; nothing if no one figure sums a group up."""
    if fit.internals.bound.study.structure.group is None:
        return ""
    own = fit.summary(name := _grouped(fit), ci_prob=ci_prob)["estimate"].dropna()
    if own.index.nlevels > 1:
        return ""
    ends = own.sort_values(kind="stable").index[[0, -1]]
    first, second = (group for group in own.index if group in ends)
    general = f"population_{name.removeprefix('mean_')}_difference"
    gap = fit.summary(f"{name}_difference", ci_prob=ci_prob).loc[first, second]
    if general in fit.internals.quantities:
        wider = fit.summary(general, ci_prob=ci_prob).loc[first, second]
        gap = gap if np.isnan(wider["sd"]) else wider
    verdict = (
        "" if np.isnan(gap["sd"]) or gap["lower"] * gap["upper"] > 0 else ", so it may be none"
    )
    return (
        f'The {_BY_GROUP[name]} is {own[first]:.2f} in group "{brief(first, 24)}" and '
        f'{own[second]:.2f} in "{brief(second, 24)}". For such raters in general the difference is '
        f"{plausibly(gap, _two)}{verdict}."
    )


def group_picture(fit: Fit, ci_prob: float) -> Picture:
    return Picture("The groups of raters compared", partial(plot_groups, fit, ci_prob=ci_prob))


def plot_groups(fit: Fit, *, ci_prob: float = 0.95) -> "Figure":
    """Each group of raters' mean AUC, kappa or chance of the correct stage, and the differences.

    The tables are `fit.summary` of that quantity, and of its name with `_difference`.
    """
    name = _grouped(fit)
    own, gaps = (fit.summary(k, ci_prob=ci_prob) for k in (name, f"{name}_difference"))
    figure, axes = _side_by_side(by_name(own), _less(gaps), _BY_GROUP[name])
    note = interval_note("Lines are", ci_prob, own["sd"].notna().any())
    if name == "mean_auc":
        places = fit.internals.bound.study.rater_groups + 0.18
        axes.plot(fit.summary("auc")["estimate"], places, "|", color="0.35")
        note += " Each tick is a rater."
    return finish(figure, fit, note)


def rank_populations(fit: Fit, *, ci_prob: float = 0.95) -> pd.DataFrame:
    """The populations, such as systems that were judged, by their share in the higher class.

    Beside that share and its interval are `rank`, from 1 for the highest, its `rank_lower` and
    `rank_upper`, and `chance_highest`, which needs posterior draws. Each pair's difference is in
    `fit.summary("prevalence_difference")`.
    """
    own = require_fit(fit).internals
    if "prevalence_rank" not in own.quantities:
        raise InputError(
            f"A ranking needs two classes, and a few populations from {option('population')}."
        )
    table = share_in_class_one(fit.summary("prevalence", ci_prob=ci_prob))
    ranks, highest = fit.summary("prevalence_rank", ci_prob=ci_prob), np.nan
    if own.has_posterior:
        highest = (own.quantities["prevalence_rank"].compute(own.reported.sample()) == 1).mean(
            (0, 1)
        )
    return table.assign(
        rank=table["estimate"].rank(ascending=False, method="min"),
        rank_lower=np.floor(ranks["lower"]),
        rank_upper=np.ceil(ranks["upper"]),
        chance_highest=highest,
    ).sort_values("rank", kind="stable")


def _population_gaps(fit: Fit, ranking: pd.DataFrame, ci_prob: float) -> tuple[str, pd.DataFrame]:
    """A title, and the higher less the lower: of every pair, or else of the highest with each."""
    gaps = fit.summary("prevalence_difference", ci_prob=ci_prob)
    turned = gaps.assign(estimate=-gaps["estimate"], lower=-gaps["upper"], upper=-gaps["lower"])
    order = list(ranking.index)
    pairs = [(a, b) for i, a in enumerate(order) for b in order[i + 1 :]]
    gaps = pd.concat([gaps, turned.swaplevel()]).loc[pairs]
    if len(pairs) <= _MOST_PAIRS:
        return "Difference", _less(gaps)
    return f'"{brief(order[0], 30)}" less each', gaps.iloc[: len(order) - 1].droplevel(0)


def _counted(fit: Fit) -> str:
    """What a prevalence is the share of."""
    bound = fit.internals.bound
    return (
        f'share of "{brief(bound.coords["class"][1], 20)}"' if bound.takes_labels else "prevalence"
    )


def population_blocks(fit: Fit, ci_prob: float) -> list[Block]:
    if "prevalence_rank" not in fit.internals.quantities:
        return []
    ranking = rank_populations(fit, ci_prob=ci_prob)
    columns: dict[str, Column] = {_counted(fit).capitalize(): ranking}
    if ranking["rank_lower"].notna().all():
        ends = ranking[["rank_lower", "rank_upper"]].astype(int).astype(str).to_numpy()
        columns["Rank"] = [" to ".join(dict.fromkeys(own)) for own in ends]
    if fit.internals.has_posterior:
        columns["Chance highest"] = Chances(ranking["chance_highest"].tolist())
    gaps = dict([_population_gaps(fit, ranking, ci_prob)])
    paired = ", paired within clusters" if _is_paired(fit) else ""
    rows = len(ranking)
    return [
        Table(
            "The populations, ranked", "Population", ranking.index, [*columns.items()], most=rows
        ),
        figures(f"Their differences{paired}", "", gaps, digits=3, most=max(rows, _MOST_PAIRS)),
        Picture(
            "The populations and their differences", partial(plot_populations, fit, ci_prob=ci_prob)
        ),
    ]


def _is_paired(fit: Fit) -> bool:
    cluster, population = fit.ratings.cluster, fit.ratings.population
    return cluster is not None and pd.crosstab(cluster, population).gt(0).sum(axis=1).max() > 1


def population_sentence(fit: Fit, ci_prob: float) -> str:
    if "prevalence_rank" not in fit.internals.quantities or not fit.internals.has_posterior:
        return ""
    ranking = rank_populations(fit, ci_prob=ci_prob)
    rivals = [brief(name, 24) for name in ranking.index[1:][ranking["rank_lower"].iloc[1:] == 1]]
    return (
        f'The {_counted(fit)} is highest in "{brief(ranking.index[0], 24)}", with a chance of '
        f"{chance(ranking['chance_highest'].iloc[0])}"
        + (f"; it could be in {listing(rivals, 3)}." if rivals else ".")
    )


def plot_populations(fit: Fit, *, ci_prob: float = 0.95) -> "Figure":
    """The table of `rank_populations`, and the differences; among many, those from the highest."""
    ranking = rank_populations(fit, ci_prob=ci_prob)
    title, gaps = _population_gaps(fit, ranking, ci_prob)
    figure, _ = _side_by_side(ranking, gaps, _counted(fit), title)
    return finish(figure, fit, interval_note("Lines are", ci_prob, ranking["sd"].notna().any()))


def _side_by_side(
    own: pd.DataFrame, gaps: pd.DataFrame, what: str, of_gaps: str = "Difference"
) -> tuple["Figure", "Axes"]:
    """Some figures, above their differences. Returns the axes of the figures too."""
    sizes = [len(table) + 1 for table in (own, gaps)]
    figure = new_figure(7.4, 0.26 * sum(sizes) + 1.9)
    panels = figure.subplots(2, 1, height_ratios=sizes)
    labels = what if "_" in what else what[0].upper() + what[1:], of_gaps
    for axes, table, label in zip(panels, (own, gaps), labels, strict=True):
        rows = np.arange(len(table))
        axes.hlines(rows, table["lower"], table["upper"], color=COLOURS[0], alpha=0.45, lw=2.5)
        axes.plot(table["estimate"], rows, "o", color=COLOURS[0])
        axes.set_yticks(
            rows, [brief(name, 50) for name in table.index], parse_math=False, fontsize=9
        )
        axes.set_xlabel(label, parse_math=False)
        axes.set_ylim(len(table) - 0.4, -0.6)
        axes.grid(axis="x", color="0.92")
        axes.set_axisbelow(True)
    panels[1].axvline(0, color="0.3", linewidth=1, zorder=1)
    return figure, panels[0]
