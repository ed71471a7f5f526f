"""The staging and expert-panel models' results for people."""

from typing import TYPE_CHECKING

from raterlens.cli.subgroups import Subgroup
from raterlens.cli.terminal import columns, wrap
from raterlens.cli.text import sections
from raterlens.models.binding.model import options_of
from raterlens.report.wording import STAGINGS, with_class_titles, with_interval

if TYPE_CHECKING:
    import pandas as pd

    from raterlens.results.fit import Fit

_ACCURACIES = {
    "sensitivity": "Sensitivity of the other raters",
    "specificity": "Specificity of the other raters",
    "expert_sensitivity": "Sensitivity of the experts",
    "expert_specificity": "Specificity of the experts",
}


def of_staging(fit: "Fit", ci_prob: float, subgroups: list[Subgroup]) -> str:
    reported = fit.internals.quantities
    parts = _opening(
        f"Staging model with {len(fit.internals.bound.coords['class'])} classes", fit, ci_prob
    )
    if "prevalence" in reported:
        table = fit.summary("prevalence", ci_prob=ci_prob)
        parts.append(sections.section("Prevalence of each class", with_class_titles(fit, table)))
    title = "Chance of each rating (columns) in each class, over all raters"
    parts.append(
        _matrix(title, with_class_titles(fit, fit.summary("misclassification", ci_prob=ci_prob)))
    )
    if "correct_classification" in reported:
        chances = sections.figures(fit, STAGINGS, ci_prob)
        parts.append(f"Chance that a rating is:\n{chances}")
    if "coefficient" in reported:
        title = (
            "Effects of covariates, by class, on the probit scale (positive means higher ratings)"
        )
        parts.append(sections.section(title, fit.summary("coefficient", ci_prob=ci_prob)))
    parts += [_matrix(group.title, with_class_titles(fit, group.table)) for group in subgroups]
    assumption = (
        "The classes are whatever best explains the ratings, and need not be the clinical stages. "
        if not fit.internals.bound.uses_truth
        else ""
    ) + "Other --classes or effects can change the answer by more than any interval shows."
    return "\n\n".join([*parts, sections.trust(fit, assumption)])


def of_experts(fit: "Fit", ci_prob: float, references: "pd.DataFrame | None") -> str:
    joint = "expert_sensitivity" in fit.internals.quantities
    parts = _opening(
        "Joint model of experts and others" if joint else "Expert-panel model", fit, ci_prob
    )
    prevalence = sections.prevalence("Prevalence", fit, ci_prob)
    parts.append(f"{prevalence}\n{sections.figures(fit, _ACCURACIES, ci_prob)}")
    tables = [
        fit.summary(f"rater_{name}", ci_prob=ci_prob) for name in ("sensitivity", "specificity")
    ]
    rows = [
        [rater, *(with_interval(table.iloc[j]) for table in tables)]
        for j, rater in enumerate(fit.internals.bound.coords["rater"])
    ]
    parts.append(sections.rater_table([["Rater", "Sensitivity", "Specificity"], *rows]))
    if references is not None:
        rows = [["Reference", "Prevalence", "Sensitivity", "Specificity", "Warnings"]]
        for label, part in references.groupby("reference", sort=False):
            figures = [with_interval(row) for _, row in part.iterrows()]
            rows.append([str(label), *figures, part["warnings"].iloc[0]])
        parts.append(f"Under other references (g0, g1, g2):\n{columns(rows)}")
    assumption = (
        "The answer assumes that experts and others share each subject's effect."
        if joint
        else "The answer assumes the reference above, and that what misleads the experts is "
        "unrelated to what misleads the others. --vary-reference shows how much the first matters."
    )
    criterion = [f"IC(H(0),Q) is {fit.ic_hq:.1f}."] if fit.ic_hq is not None else []
    return "\n\n".join([*parts, sections.trust(fit, assumption, *criterion)])


def _opening(name: str, fit: "Fit", ci_prob: float) -> list[str]:
    form = options_of(fit.model)
    name += f" (subject effect {form['subject_effect']}, rater effect {form['rater_effect']})"
    return [
        sections.introduce(fit.ratings),
        sections.heading(name, fit, ci_prob),
        *sections.notes(fit),
    ]


def _matrix(title: str, table: "pd.DataFrame") -> str:
    rows = [["Class", *table.index.unique("level")]]
    for label, part in table.groupby("class", sort=False):
        rows.append([str(label), *(f"{chance:.2f}" for chance in part["estimate"])])
        if part["sd"].notna().any():
            ends = zip(part["lower"], part["upper"], strict=True)
            rows.append(
                ["", *(f"({low:.2f}, {high:.2f})" if low == low else "" for low, high in ends)]
            )
    return f"{wrap(title)}:\n{columns(rows, right=True)}"
