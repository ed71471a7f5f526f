"""The tables that compare conditions of reading, as rows of text for the page or the terminal."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from raterlens.data.rearranging import select_ratings, with_raters
from raterlens.diagnostics.classical.measures import classical_agreement
from raterlens.diagnostics.conditions import READERS, compare_conditions
from raterlens.diagnostics.plots.style import brief
from raterlens.models.binding.model import options_of
from raterlens.models.layout.conditions import condition_codes
from raterlens.models.layout.verdict import verdict_cutpoints
from raterlens.report import wording
from raterlens.report.rows import Rows, columns, quantity_columns
from raterlens.report.wording import with_interval
from raterlens.results.fit import Fit

TWO_RANGES = (
    'The range for "these readers" allows for the sample of subjects. That for "readers in '
    'general" also allows for having only a sample of readers, so quote that one. '
    'A claim of "no worse" usually needs a chance of 97.5%.'
)
_NO_WORSE = 0.975


def answer(fit: Fit, ci_prob: float) -> str:
    """The best condition against the next best, in plain words."""
    options, auc = options_of(fit.model), fit.summary("mean_auc")["estimate"]
    best, second, *rest = auc.sort_values(ascending=False, kind="stable").index
    table = compare_conditions(fit, ci_prob=ci_prob).xs("in general", level="readers")
    names = {name: f'"{brief(name, 24)}"' for name in auc.index}
    pair = tuple(name for name in auc.index if name in (best, second))  # as the tables have it
    sentences = [
        wording.WHAT_AUC_IS,
        f"With {brief(options['condition'], 24)} {names[best]}, readers average {auc[best]:.2f}, "
        f"and with {'the next best, ' if rest else ''}{names[second]}, {auc[second]:.2f}.",
        f"For readers in general, {' less '.join(names[name] for name in pair)} is "
        f"{wording.plausibly(table.loc[pair], '{:z.3f}'.format)}; "
        f"{'above' if pair[0] == best else 'below'} zero favours {names[best]}.",
    ]
    if fit.method == "nuts":
        chance = wording.chance(table.loc[(best, second), "chance_better"])
        sentences.append(f"The chance that {names[best]} is truly better is {chance}.")
        if (margin := options["margin"]) is not None:
            within = table.loc[(second, best), "chance_no_worse"]
            sentences.append(
                f"The chance that {names[second]} loses less than {margin:g} is "
                f"{wording.chance(within)}: {'enough' if within >= _NO_WORSE else 'too low'} to "
                "call it no worse."
            )
    return " ".join(sentences)


def auc_tables(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    """By title."""

    def each_reader(quantity: str) -> Rows:
        table = fit.summary(quantity, ci_prob=ci_prob)
        return columns("Reader", {k: table.loc[k] for k in table.index.unique("condition")})

    tables = {
        "Mean AUC": columns("Condition", {"AUC": fit.summary("mean_auc", ci_prob=ci_prob)}),
        **_differences(fit, ci_prob),
        "Each reader's AUC": each_reader("auc"),
    }
    if "verdict_auc" in fit.internals.quantities:
        title = "Each reader's AUC against a large panel's verdict under the same condition"
        tables[title] = each_reader("verdict_auc")
    return tables


def call_tables(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    """By title. Sensitivity and specificity are at the verdict's level, or else at each."""
    if "mean_sensitivity" not in fit.internals.quantities:
        return {}

    def calls(pattern: str, first: str) -> Rows:
        both = {
            name.capitalize(): fit.summary(pattern.format(name), ci_prob=ci_prob)
            for name in ("sensitivity", "specificity")
        }
        return columns(first, {title: _labelled(fit, table) for title, table in both.items()})

    return {
        "Mean sensitivity and specificity": calls("mean_{}", "Condition"),
        "Their differences, for these readers": calls("mean_{}_difference", "Conditions"),
        "Their differences, for readers in general": calls(
            "population_{}_difference", "Conditions"
        ),
    }


def _labelled(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    if (verdict := verdict_cutpoints(fit.ratings, options_of(fit.model)["verdict"])) is not None:
        table = table.xs(fit.ratings.levels[verdict[0] + 1], level="threshold", drop_level=False)
    binary = len(fit.ratings.levels) == 2
    return table.set_axis(
        [
            " less ".join(names) + ("" if binary else f", from {level}")
            for *names, level in table.index
        ]
    )


def _differences(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    table, margin = compare_conditions(fit, ci_prob=ci_prob), options_of(fit.model)["margin"]
    chances = fit.method == "nuts"
    rows = [["Conditions", "Readers", "Difference"]]
    rows[0] += ["First is better"] if chances else []
    rows[0] += ["First is no worse", "Second is no worse"] if chances and margin is not None else []
    for first, second in combinations(fit.internals.bound.coords["condition"], 2):
        for readers in READERS:
            row, reverse = table.loc[first, second, readers], table.loc[second, first, readers]
            shown = [row["chance_better"], *(own.get("chance_no_worse") for own in (row, reverse))]
            cells = map(wording.chance, shown[: len(rows[0]) - 3])
            rows.append([f"{first} less {second}", readers, with_interval(row), *cells])
    title = "Differences in mean AUC" + (", and chances" if chances else "")
    return {title + (f" with a margin of {margin:g}" if len(rows[0]) > 4 else ""): rows}


def agreement_tables(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    side_by_side = partial(quantity_columns, fit, ci_prob)
    kappas = ["kappa_m"] if len(fit.ratings.levels) == 2 else ["kappa_m", "kappa_ma"]
    gaps = side_by_side("Conditions", {f"{name}_difference": name for name in kappas})
    for row, pair in zip(gaps[1:], fit.summary("kappa_m_difference").index, strict=True):
        row[0] = " less ".join(pair)
    variances = {"subject_variance": "Subject variance", "rater_variance": "Rater variance"}
    return {
        "Agreement of two raters": side_by_side("Condition", {name: name for name in kappas}),
        "Differences in agreement": gaps,
        "Variances": side_by_side("Condition", variances),
    }


def classical_by_condition(fit: Fit, ci_prob: float) -> pd.DataFrame:
    """`classical_agreement` of each condition's ratings, by (condition, measure)."""
    bound, tables = fit.internals.bound, {}
    codes = condition_codes(fit.ratings, bound.study.structure)
    for number, name in enumerate(bound.coords["condition"]):
        own = select_ratings(fit.ratings, np.flatnonzero(codes == number))
        own = with_raters(own, np.unique(own.codes.rater))
        tables[name] = classical_agreement(own, ci_prob=ci_prob)
    return pd.concat(tables, names=["condition"])


def classical_tables(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    table = classical_by_condition(fit, ci_prob)
    return {
        f'Classical measures for these raters, under "{name}"': [
            ["Measure", "Estimate"],
            *wording.classical_rows(table.loc[name], len(fit.ratings.levels)),
        ]
        for name in table.index.unique("condition")
    }
