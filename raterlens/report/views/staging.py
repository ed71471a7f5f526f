"""What to say of the staging model."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from raterlens.common.notices import listing
from raterlens.common.options import option
from raterlens.common.parsing import assignments
from raterlens.data.markers import ranked_markers
from raterlens.data.ratings import Ratings
from raterlens.models.core.model import Model, bind
from raterlens.models.staging.fitting import class_levels
from raterlens.models.staging.model import StagingModel
from raterlens.models.staging.quantities import accuracy_of
from raterlens.report.blocks import Block, Grid, estimates, matrix
from raterlens.report.views.comparisons import differences_table, group_picture
from raterlens.report.views.curves import MOST_FIXED_RATERS, suits_truth
from raterlens.report.views.staging_matrices import (
    class_titles,
    misclassification,
    misclassification_difference,
    plot_misclassification,
)
from raterlens.report.views.view import Answers, Selection, View, tables_at_covariates, view_class
from raterlens.report.wording import effects_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STAGINGS = {
    "correct_classification": "The correct stage",
    "within_one": "Within one stage",
    "within_two": "Within two stages",
    "staged_too_low": "Too low",
    "staged_too_high": "Too high",
}

_MOST_USUAL = 6  # levels, for a report to try a class for each


class StagingView(View):
    family = "staging"
    described = "a latent class probit model of an ordinal truth (after Xie, Chen and Albert 2013)"
    reference = (
        "Xie Y, Chen Z, Albert PS (2013). A crossed random effects modeling approach for "
        "estimating diagnostic accuracy from ordinal ratings without a gold standard. "
        "Statistics in Medicine 32, 3472-3485."
    )
    rank, home, section = 6, "matrices", ("The stages", "stages")
    assumption, essential = "", False

    @classmethod
    def check(cls, model: Any, ratings: Ratings, asked: Mapping[str, Any]) -> None:
        for request in asked["at"] or ():
            accuracy_of(bind(model, ratings), assignments(request, option("at")))

    @classmethod
    def is_usual(cls, ratings: Ratings, selection: Selection) -> bool:
        options, levels, raters = selection.options, len(ratings.levels), len(ratings.raters)
        if not ratings.ordered or raters == 1 or "condition" in options or ranked_markers(ratings):
            return False
        usual = levels <= _MOST_USUAL and (levels > 2 or raters > MOST_FIXED_RATERS)
        usual &= not ratings.codes.scales
        if not ratings.codes.truth or "classes" in options:
            return usual
        # The truth says how many classes there are, and some model must use it.
        others = "experts" in options or view_class("roc").is_usual(ratings, selection)
        return (usual and suits_truth(ratings, levels)) or not others

    @classmethod
    def candidates(cls, name: str, ratings: Ratings, selection: Selection) -> dict[str, Model]:
        options, truth, models = dict(selection.options), ratings.codes.truth, dict[str, Model]()
        known = (
            len(truth.labels) if truth and not suits_truth(ratings, len(ratings.levels)) else None
        )
        random_raters = len(ratings.raters) > MOST_FIXED_RATERS or options.keys() & {
            "covariates",
            "group",
        }
        options.setdefault("rater_effect", "normal" if random_raters else "shift")
        for count in (counts := options.pop("classes", [known])):
            # With a subject effect, a class for each level is slow.
            usual: dict[str, Any] = {
                "subject_effect": "normal" if (count or len(ratings.levels)) <= 2 else "none"
            }
            title = name if len(counts) == 1 else f"{name}, {count}"
            models[title] = StagingModel(classes=count, **usual | options)
        return models

    @classmethod
    def is_optional(cls, model: Any, selection: Selection) -> bool:
        return not (selection.models or "classes" in selection.options)

    @property
    def title(self) -> str:
        classes = len(self.bound.coords["class"])
        return f"Staging model with {classes} classes {effects_in_words(self.model)}"

    def results(self) -> list[Block]:
        blocks = self.notes()
        if "prevalence" in self.quantities:
            blocks.append(
                estimates("Prevalence of each class", self._titled(self.summary("prevalence")))
            )
        structure, caption = (
            self.bound.study.structure,
            "Chance of each rating (columns) in each class",
        )
        whom = (
            "over all raters"
            if structure.of_all_raters or not structure.of_raters
            else "at the reference"
        )
        of_all = self._titled(self.summary(self.overall("misclassification")))
        blocks.append(matrix(f"{caption}, {whom}", of_all))
        if "correct_classification" in self.quantities:
            titles = {self.overall(name): title for name, title in _STAGINGS.items()}
            blocks.append(self.lines("Chance that a rating is", titles))
        blocks += self._groups() if self.model.group else []
        if self.model.covariates:
            caption = "Effects of covariates, by class, on the probit scale"
            blocks.append(self.table(f"{caption} (positive means higher ratings)", "coefficient"))
        return blocks

    def _groups(self) -> list[Block]:
        own, gaps = (
            self._titled(self.summary(f"misclassification{end}")) for end in ("", "_difference")
        )
        blocks: list[Block] = [
            matrix(f'In group "{name}"', own.xs(name)) for name in self.bound.coords["group"]
        ]
        for pair, table in gaps.groupby(["group", "other"], sort=False):
            blocks.append(matrix('Group "{}" less "{}"'.format(*pair), table.droplevel([0, 1])))
        if (name := "correct_classification") in self.quantities:
            titles = {f"{name}_difference": "Difference"}
            blocks += [
                self.table("Chance of the correct stage, by group", name),
                differences_table(self.fit, "Between the groups", titles, self.ci_prob),
            ]
        return [Grid(blocks), group_picture(self.fit, self.ci_prob)]

    def _titled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.rename(class_titles(self.fit), level="class")

    def caveat(self) -> str:
        unknown = (
            "The classes are whatever best explains the ratings, and need not be the clinical "
        )
        others = (
            f"Other {option('classes')} or effects can change the answer by more than any interval "
            "shows."
        )
        return others if self.bound.uses_truth else f"{unknown}stages. {others}"

    @cached_property
    def answers(self) -> Answers:
        fit, ci_prob, values = self.fit, self.ci_prob, partial(assignments, flag=option("at"))
        titled, whole = tables_at_covariates(
            list(dict.fromkeys(self.asked.get("at") or ())),
            lambda one: misclassification(fit, values(one), ci_prob=ci_prob),
            lambda a, b: misclassification_difference(fit, values(a), values(b), ci_prob=ci_prob),
        )
        levels = pd.Series(class_levels(self.bound), name="level").rename_axis("class").to_frame()
        return Answers(
            [matrix(title, self._titled(table)) for title, table in titled.items()],
            {"class_levels": levels, "subgroups": whole.assign(quantity="misclassification")},
        )

    def plot(self) -> "Figure":
        return plot_misclassification(self.fit, ci_prob=self.ci_prob)

    def finding(self, tag: str) -> str:
        classes = len(self.bound.coords["class"])
        errors = "independent" if self.model.subject_effect == "none" else "shared"
        opening = f"With {classes} true class{'es' if classes > 1 else ''} and {errors} errors{tag}"
        if "correct_classification" in self.quantities:
            correct = self.texts(self.overall("correct_classification"))[0]
            text = f"a rating is the true class with chance {correct}"
            if classes > 2:
                near = self.texts(self.overall("within_one"))[0]
                text += f", and within one of it with chance {near}"
        elif classes > 1:
            text = f"the prevalences are {listing(self.texts(self.overall('prevalence')), 30)}"
        else:
            text = "there is no accuracy to estimate"
        return f"{opening}, {text}."

    def rater_matrices(self) -> pd.DataFrame | None:
        return self._titled(self.summary("rater_misclassification"))


VIEW = StagingView
