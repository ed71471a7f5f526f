"""The tables of a study of diagnostic tests, as rows of text for the page or the terminal."""

from functools import partial

import pandas as pd

from raterlens.diagnostics.calls import differences
from raterlens.models.binding.model import description_of
from raterlens.models.layout.diagnostic_tests import CLASS_NAMES
from raterlens.report.covariate_tables import odds_ratios
from raterlens.report.rows import Rows, columns, quantity_columns
from raterlens.report.wording import beside_textbook, share_in_class_one, with_interval
from raterlens.results.fit import Fit

DIFFERENCES = "Differences, with the chance that the first test is the better"
_RATIOS = {
    "positive_likelihood_ratio": "LR+",
    "negative_likelihood_ratio": "LR-",
    "youden": "Youden",
}


def tables_of_tests(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    """By title."""
    side_by_side = partial(quantity_columns, fit, ci_prob)
    quantities = fit.internals.quantities
    prevalence = share_in_class_one(fit.summary("prevalence", ci_prob=ci_prob))
    prevalence = prevalence if len(prevalence) > 1 else prevalence.set_axis(["all"])
    tables = {
        "Accuracy": side_by_side(
            "Test", {"sensitivity": "Sensitivity", "specificity": "Specificity"}
        ),
        "Prevalence": columns("Population", {"Prevalence": prevalence}),
    }
    if "latent_sensitivity" in quantities:
        titles = {"latent_sensitivity": "Sensitivity", "latent_specificity": "Specificity"}
        latent = share_in_class_one(fit.summary("latent_prevalence", ci_prob=ci_prob))
        shares = {"Prevalence": prevalence, "Textbook": latent.set_axis(prevalence.index)}
        tables = {
            "Accuracy": tables["Accuracy"],
            "Accuracy by the textbook model": side_by_side("Test", titles),
            "Prevalence": columns("Population", shares),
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
    tables |= odds_ratios(fit, ci_prob) | {
        "Predictive values": side_by_side("Test", {"ppv": "Positive", "npv": "Negative"}),
        "Likelihood ratios, and Youden's index": side_by_side("Test", _RATIOS),
    }
    if len(gaps := _differences(fit, ci_prob)) > 1:
        tables[DIFFERENCES] = gaps
    return tables


def notes_on_tests(fit: Fit, ci_prob: float) -> list[str]:
    notes = fit.internals.notes()
    if "latent_sensitivity" in fit.internals.quantities:
        notes.append(beside_textbook(fit, "sensitivity", "sensitivities", ci_prob))
    return notes


def assumption_of(fit: Fit) -> str:
    """What the figures take as given, as a sentence. A lone test has no other to err with."""
    assumed = description_of(fit.model).assumption
    if len(fit.ratings.raters) == 1:
        return ""
    if fit.internals.is_counted:
        return f"The model starts from the view that {assumed}, and allows for its being wrong."
    return f"The answer assumes that {assumed}."


def _differences(fit: Fit, ci_prob: float) -> Rows:
    tables = [differences(fit, name, ci_prob=ci_prob) for name in ("sensitivity", "specificity")]
    rows = [["Tests", "Sensitivity", "Chance", "Specificity", "Chance"]]
    for pair in tables[0].index:
        rows.append([" less ".join(pair)])
        for row in (table.loc[pair] for table in tables):
            chance = row["chance_better"]
            rows[-1] += [with_interval(row), "" if pd.isna(chance) else f"{chance:.2f}"]
    return rows
