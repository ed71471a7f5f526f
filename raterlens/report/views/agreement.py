"""What to say of the agreement model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from raterlens.common.notices import InputError
from raterlens.common.options import option
from raterlens.common.parsing import assignments
from raterlens.data.ratings import Ratings
from raterlens.models.agreement.quantities import agreement_between
from raterlens.models.core.model import Model, bind
from raterlens.report.blocks import Block, Grid, Picture, Table, estimates
from raterlens.report.evidence import Evidence
from raterlens.report.views.agreement_kappa import (
    difference_notices,
    kappa,
    kappa_difference,
    plot_raters,
)
from raterlens.report.views.comparisons import differences_table, group_picture, group_sentence
from raterlens.report.views.view import (
    Answers,
    Selection,
    View,
    classical_measures,
    tables_at_covariates,
    under_each_condition,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "kappa_m": "Agreement of two raters (kappa_m)",
    "kappa_ma": "Association of two raters (kappa_ma)",
    "kappa_m_within": "Agreement of a rater with themself",
    "kappa_ma_within": "Association of a rater with themself",
    "rho": "Share of variance due to subjects (rho)",
    "subject_variance": "Subject variance",
    "rater_variance": "Rater variance",
    "subject_rater_variance": "Subject-by-rater variance",
}


_DETAILS = {
    "coefficient": "Effects of covariates on the probit scale (positive means higher ratings)",
    "group_rater_variance": "Rater variance by group",
    "group_subject_variance": "Subject variance by group",
    "rater_slope_variance": "Variance of raters' slopes",
    "rater_slope_correlation": "Their correlation with the rater's effect",
    "subject_slope_variance": "Variance of subjects' slopes",
    "subject_slope_correlation": "Their correlation with the subject's effect",
}
_MOST_RATERS = 10
_CAVEAT = (
    "The answer assumes that subjects and raters are random samples with normal effects, and that "
    "{}raters differ only in where they draw the line. Agreement is not accuracy."
)


class AgreementView(View):
    family = "agreement"
    described = (
        "a probit model with crossed random effects of subjects and raters, for model-based kappa "
        "(Nelson and Edwards 2010)"
    )
    reference = (
        "Nelson KP, Edwards D (2010). Improving the reliability of diagnostic tests in "
        "population-based agreement studies. Statistics in Medicine 29, 617-626."
    )
    rank, home, section = 7, "agreement", ("Agreement in the population of raters", "kappa")
    assumption, of_accuracy, essential = "", False, False

    @classmethod
    def check(cls, model: Any, ratings: Ratings, asked: Mapping[str, Any]) -> None:
        if model.condition is not None and asked["at"]:
            raise InputError(f"Give {option('condition')} or {option('at')}, not both.")
        for request in asked["at"] or ():
            agreement_between(bind(model, ratings).study, *two_raters(request))

    @classmethod
    def is_usual(cls, ratings: Ratings, selection: Selection) -> bool:
        return ratings.ordered and len(ratings.raters) > 1 and not ratings.codes.scales

    @classmethod
    def candidates(cls, name: str, ratings: Ratings, selection: Selection) -> dict[str, Model]:
        """Under conditions, kappa is of all the raters."""
        options = dict(selection.options) | (
            {"group": None} if "condition" in selection.options else {}
        )
        return super().candidates(name, ratings, replace(selection, options=options))

    @property
    def title(self) -> str:
        return "Agreement model" + (", by condition of reading" if self.model.condition else "")

    @property
    def graded(self) -> bool:
        """Whether there are over two levels. On two, association is the same as agreement."""
        return len(self.fit.ratings.levels) > 2

    def results(self) -> list[Block]:
        meaning = [
            "kappa_m is the agreement beyond chance of two raters drawn from the population that "
            "these came from: 0 is chance and 1 is perfect. Unlike Cohen's kappa, it does not move "
            "with how common the levels are.",
            *(["kappa_ma gives credit for near misses."] if self.graded else []),
            *self.fit.internals.notes(),
        ]
        if self.model.condition:
            return [Grid(self._compared("Condition")), " ".join(meaning)]
        titles = {k: title for k, title in _TITLES.items() if self.graded or "kappa_ma" not in k}
        details = [self.table(title, k) for k, title in _DETAILS.items() if k in self.quantities]
        picture = Picture("How high or low each rater rates", self.plot)
        kappas: list[Block]
        if self.model.group:
            kappas = [Grid(self._compared("Group")), group_picture(self.fit, self.ci_prob)]
        else:
            kappas = [self.lines("", titles)]
        return [*kappas, " ".join(meaning), *details, self._raters(), picture]

    def _compared(self, heading: str) -> list[Block]:
        kappas = ["kappa_m", "kappa_ma"] if self.graded else ["kappa_m"]
        gaps = {f"{name}_difference": name for name in kappas}
        kappas += [f"{name}_within" for name in kappas if f"{name}_within" in self.quantities]
        variances = {name: _TITLES[name] for name in ("subject_variance", "rater_variance")}
        return [
            self.columns("Agreement of two raters", heading, {k: k for k in kappas}, digits=3),
            differences_table(self.fit, "Differences in agreement", gaps, self.ci_prob),
            self.columns("Variances", heading, variances, digits=3, ratios=True),
        ]

    def _raters(self) -> Table:
        table = self.summary("rater_effect").sort_values("estimate", ascending=False)
        if len(table) <= _MOST_RATERS:
            return estimates("Raters' effects (positive means higher ratings)", table)
        title = f"The three of {len(table)} raters who rate highest, and the three who rate lowest"
        return estimates(title, table.iloc[[0, 1, 2, -3, -2, -1]])

    def caveat(self) -> str:
        return _CAVEAT.format("like " if self.bound.study.structure.noisy else "")

    @cached_property
    def answers(self) -> Answers:
        fit, ci_prob = self.fit, self.ci_prob
        titled, whole = tables_at_covariates(
            self.asked.get("at") or (),
            lambda one: kappa(fit, *two_raters(one), ci_prob=ci_prob),
            lambda *both: kappa_difference(fit, *map(two_raters, both), ci_prob=ci_prob),
        )
        gaps = list(titled.values())[len(self.asked.get("at") or ()) :]
        measures, blocks = classical_measures(self)
        return Answers(
            [*(estimates(title, table) for title, table in titled.items()), *blocks],
            {"classical": measures, "subgroups": whole},
            list(dict.fromkeys(notice for table in gaps for notice in difference_notices(table))),
        )

    def plot(self) -> "Figure":
        return plot_raters(self.fit, ci_prob=self.ci_prob)

    def finding(self, tag: str) -> str:
        if self.model.group:
            return (
                f"Of two raters from the same group{tag}: {group_sentence(self.fit, self.ci_prob)}"
            )
        by_condition = self.model.condition is not None
        value = under_each_condition(self, "kappa_m") if by_condition else self.texts("kappa_m")[0]
        text = (
            f"Two raters drawn from the same population as these{tag} agree with a model-based "
            f"kappa of {value}, where 0 is chance and 1 is perfect."
        )
        if by_condition:
            return text
        if self.graded:
            text += f" With credit for near misses it is {self.texts('kappa_ma')[0]}."
        if self.bound.study.structure.paired:
            own = self.texts("kappa_m_within")[0]
            text += f" One rater's repeated readings agree with a kappa of {own}."
        return " ".join([text, *self.fit.internals.notes()])

    def advice(self, evidence: Evidence) -> tuple[str, str]:
        trust = "As a measure of agreement only: raters can agree, and all be wrong."
        return trust, "More raters would say most about raters in general."


VIEW = AgreementView


def two_raters(text: str) -> tuple[dict[str, str], dict[str, str]]:
    """The covariates of each of two raters, from a request such as "A=1 vs A=9"."""
    first, _, second = text.partition(" vs ")
    return assignments(first, option("at")), assignments(second, option("at"))
