"""The ROC model's results for people."""

from typing import TYPE_CHECKING

from raterlens.cli.text.sections import by_rater, heading, introduce, notes, prevalence, trust
from raterlens.models.binding.model import description_of, options_of
from raterlens.report.wording import accuracy_titles

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

_IF_WRONG = (
    ". If some subjects mislead them all, these AUCs are too high and the intervals too narrow"
)


def of_fit(fit: "Fit", ci_prob: float) -> str:
    form = options_of(fit.model)
    model = f"ROC model with {form['raters']} raters and {form['dependence']} dependence"
    assumed = description_of(fit.model).assumption
    if form["dependence"] == "independent":
        assumed += _IF_WRONG
    assumption = (
        f"The answer assumes that {assumed}. Another --dependence can "
        "change it by more than any interval shows."
    )
    which = "class 1" if fit.internals.bound.uses_truth else "the class with the higher ratings"
    return "\n\n".join(
        [
            introduce(fit.ratings),
            heading(model, fit, ci_prob),
            *notes(fit),
            by_rater(fit, accuracy_titles(fit), ci_prob, shared=form["raters"] == "common"),
            prevalence(f"Prevalence of {which}", fit, ci_prob),
            trust(fit, assumption),
        ]
    )
