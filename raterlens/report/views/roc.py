"""What to say of the ROC model."""

from itertools import product
from typing import TYPE_CHECKING, Any

from raterlens.common.notices import listing
from raterlens.common.options import option
from raterlens.data.markers import ranked_markers
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.plots.roc import plot_roc
from raterlens.models.core.model import Model, options_of
from raterlens.models.core.priors import ACCURACIES
from raterlens.models.roc.model import RocModel
from raterlens.report.blocks import Block, Section, Table
from raterlens.report.evidence import Evidence
from raterlens.report.views.curves import (
    MOST_FIXED_RATERS,
    accuracy_titles,
    curve_answer,
    curve_finding,
    curve_section,
    suits_truth,
)
from raterlens.report.views.view import Selection, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ASSUMPTIONS = {
    "independent": "raters err independently of one another",
    "gaussian": "raters share their errors through a random effect of each subject",
    "finite-mixture": "some subjects are plain to every rater and errors on the rest are "
    "independent",
    "combined": "some subjects are plain to every rater and errors on the rest are shared "
    "through a normal effect",
}


class RocView(View):
    family = "ROC"
    described = "two-class latent probit models for each rater's ROC curve (Albert 2007)"
    reference = (
        "Albert PS (2007). Random effects modeling approaches for estimating ROC curves from "
        "repeated ordinal tests without a gold standard. Biometrics 63, 593-602."
    )
    rank, has_curves, lists_doubtful, essential = 4, True, True, False

    @classmethod
    def is_usual(cls, ratings: Ratings, selection: Selection) -> bool:
        if not ratings.ordered or len(ratings.raters) == 1 or "condition" in selection.options:
            return False
        if ranked_markers(ratings):
            return False
        few = bool(ratings.codes.scales) or len(ratings.raters) <= MOST_FIXED_RATERS
        return few and ("classes" in selection.options or suits_truth(ratings, 2))

    @classmethod
    def candidates(cls, name: str, ratings: Ratings, selection: Selection) -> dict[str, Model]:
        priors, options = selection.priors, dict(selection.options)
        by_name = bool(priors.keys() & set(ACCURACIES))
        free = (
            ratings.codes.scales
            or (by_name and len(ratings.levels) > 2)
            or "rater_spread" in priors
        )
        forms = options.pop("raters", ["free" if free else "shift"])
        # A certain share cannot take priors on named raters.
        usual = ["gaussian", "independent", *([] if by_name else ["finite-mixture"])]
        return {
            kind if len(forms) == 1 else f"{kind}, {form}": RocModel(
                raters=form, dependence=kind, **options
            )
            for form, kind in product(forms, options.pop("dependence", usual))
        }

    @classmethod
    def is_optional(cls, model: Any, selection: Selection) -> bool:
        return "dependence" not in selection.options and model.dependence != "independent"

    @property
    def title(self) -> str:
        return f"ROC model with {self.model.raters} raters and {self.model.dependence} dependence"

    @property
    def assumption(self) -> str:
        return _ASSUMPTIONS[self.model.dependence]

    def results(self) -> list[Block]:
        columns = [(title, self.summary(name)) for name, title in accuracy_titles(self).items()]
        raters = self.fit.ratings.raters
        if self.model.raters == "common":
            raters, columns = ("all",), [(title, table.head(1)) for title, table in columns]
        which = "class 1" if self.bound.uses_truth else "the class with the higher ratings"
        return [
            *self.notes(),
            Table("", "Rater", raters, columns),
            self.prevalence(f"Prevalence of {which}"),
        ]

    def caveat(self) -> str:
        if_wrong = (
            " If some subjects mislead them all, these AUCs are too high and the intervals too "
            "narrow."
        )
        return (
            f"{super().caveat()}{if_wrong if self.model.dependence == 'independent' else ''} "
            f"Another {option('dependence')} can change it by more than any interval shows."
        )

    def plot(self) -> "Figure":
        return plot_roc(self.fit, ci_prob=self.ci_prob)

    def panels(self) -> list[str]:
        return ["auc"]

    def finding(self, tag: str) -> str:
        return curve_finding(self, tag)

    def answer(self) -> str:
        return curve_answer(self, ranked=self.model.raters != "common")

    def sections(self, evidence: Evidence) -> list[Section]:
        return [curve_section(self)]

    def methods(self, evidence: Evidence) -> list[str]:
        return [
            f"In the ROC models, the dependence between errors was: {listing(_kinds(evidence))}."
        ]

    def limits(self, evidence: Evidence) -> list[str]:
        untested = (
            f"Only one kind of dependence was fitted ({self.model.dependence}). Another can change "
            "the AUCs by more than any interval shows."
        )
        return _doubts_on_two_classes(evidence) + ([untested] if len(_kinds(evidence)) == 1 else [])


VIEW = RocView


def _kinds(evidence: Evidence) -> list[str]:
    fits = evidence.of_model("roc").values()
    return list(dict.fromkeys(options_of(fit.model)["dependence"] for fit in fits))


def _doubts_on_two_classes(evidence: Evidence) -> list[str]:
    """Say if a model with no classes, or with more than two, predicts as well as the ROC model."""
    comparison = evidence.comparison
    ranked = {k: fit for k, fit in evidence.leaders().items() if k in comparison.table.index}
    if (roc := next(iter(evidence.of_model("roc")))) not in ranked:
        return []
    sentences = []
    for name, fit in ranked.items():
        classes = len(fit.internals.bound.coords.get("class", ()))
        gap = comparison.difference(name, roc)
        size = f"by {abs(gap['difference']):.1f}, standard error {gap['difference_se']:.1f}"
        ahead, behind = (gap["distinct"] and sign * gap["difference"] > 0 for sign in (1, -1))
        if classes < 2 and not behind:
            how = "better than" if ahead else "about as well as"
            sentences.append(
                f"A model with no classes at all ({evidence.title(name)}) predicts the ratings "
                f"{how} {roc} ({'ahead' if gap['difference'] > 0 else 'behind'} {size}). The "
                "ratings may reflect one continuous severity, in which case AUC and prevalence "
                "mean little."
            )
        elif classes > 2 and ahead:
            sentences.append(
                f"A model with {classes} classes ({evidence.title(name)}) predicts the ratings "
                f"better than {roc} ({size}), so two classes are a simplification."
            )
    return sentences
