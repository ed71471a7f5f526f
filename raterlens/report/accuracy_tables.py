"""The tables of a study of diagnostic tests, as rows of text for the page or the terminal."""

from functools import partial

import pandas as pd

from raterlens.diagnostics.calls import differences
from raterlens.diagnostics.plots.overview import by_name
from raterlens.models.layout.diagnostic_tests import CLASS_NAMES
from raterlens.report.wording import share_in_class_one, with_interval
from raterlens.results.fit import Fit

type Rows = list[list[str]]  # the first is the header

_RATIOS = {
    "positive_likelihood_ratio": "LR+",
    "negative_likelihood_ratio": "LR-",
    "youden": "Youden",
}
_HUGE = 1e6


def tables_of_tests(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    """By title."""
    side_by_side = partial(quantity_columns, fit, ci_prob)
    quantities = fit.internals.bound.quantities
    prevalence = share_in_class_one(fit.summary("prevalence", ci_prob=ci_prob))
    tables = {
        "Accuracy": side_by_side(
            "Test", {"sensitivity": "Sensitivity", "specificity": "Specificity"}
        ),
        "Prevalence": columns(
            "Population",
            {"Prevalence": prevalence if len(prevalence) > 1 else prevalence.set_axis(["all"])},
        ),
    }
    if "covariance" in quantities:
        table = fit.summary("covariance", ci_prob=ci_prob).rename(
            dict(zip("01", CLASS_NAMES, strict=True)), level="class"
        )
        tables["Errors that go together"] = columns("Pair and class", {"Covariance": table})
    if "loading" in quantities:
        tables["The shared effect"] = side_by_side("", {"loading": "Loading"})
    if "rule_sensitivity" in quantities:
        titles = {"rule_sensitivity": "Sensitivity", "rule_specificity": "Specificity"}
        tables["Tests in combination"] = side_by_side("Rule", titles)
    return (
        tables
        | odds_ratios(fit, ci_prob)
        | {
            "Predictive values": side_by_side("Test", {"ppv": "Positive", "npv": "Negative"}),
            "Likelihood ratios, and Youden's index": side_by_side("Test", _RATIOS),
            "Differences, with the chance that the first test is the better": _differences(
                fit, ci_prob
            ),
        }
    )


def odds_ratios(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    if "odds_ratio" not in fit.internals.bound.quantities:
        return {}
    rows = columns("Covariate", {"Odds ratio": fit.summary("odds_ratio", ci_prob=ci_prob)})
    return {"Odds of disease, against the reference or for one unit more": rows}


def quantity_columns(fit: Fit, ci_prob: float, first: str, titles: dict[str, str]) -> Rows:
    """A column for each quantity that `titles` names. `first` heads the column of labels."""
    return columns(first, {t: fit.summary(name, ci_prob=ci_prob) for name, t in titles.items()})


def columns(first: str, tables: dict[str, pd.DataFrame]) -> Rows:
    """Summaries with the same rows, side by side."""
    labels = by_name(next(iter(tables.values()))).index
    cells = ([_figure(row) for _, row in table.iterrows()] for table in tables.values())
    return [[first, *tables], *map(list, zip(labels, *cells, strict=True))]


def _figure(row: pd.Series) -> str:
    if row["estimate"] > _HUGE:  # a likelihood ratio, at a specificity of 1
        return "infinite"
    if row["sd"] < 1e-9:
        return f"{row['estimate']:z.3f} (fixed)"
    return with_interval(row, 3 if row["estimate"] < 2 else 1)


def _differences(fit: Fit, ci_prob: float) -> Rows:
    tables = [differences(fit, name, ci_prob=ci_prob) for name in ("sensitivity", "specificity")]
    rows = [["Tests", "Sensitivity", "Chance", "Specificity", "Chance"]]
    for pair in tables[0].index:
        rows.append([" less ".join(pair)])
        for row in (table.loc[pair] for table in tables):
            chance = row["chance_better"]
            rows[-1] += [with_interval(row), "" if pd.isna(chance) else f"{chance:.2f}"]
    return rows
