"""What to say of the accuracy model."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import combinations
from typing import TYPE_CHECKING

import pandas as pd

from raterlens.common.notices import brief
from raterlens.common.options import option, uses_priors
from raterlens.data.markers import ranked_markers
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.plots.roc import draw_curves, plot_roc
from raterlens.diagnostics.plots.style import captioned, new_figure
from raterlens.models.accuracy.quantities import verdict_cutpoints
from raterlens.models.core.priors import ACCURACIES
from raterlens.report.blocks import Block, Chances, Column, Picture, Section, Table, figures
from raterlens.report.evidence import Evidence
from raterlens.report.views.accuracy_conditions import (
    READERS,
    changes_height,
    compare_conditions,
    draw_changes,
    plot_conditions,
)
from raterlens.report.views.accuracy_cutoffs import cutoff_blocks, cutoffs
from raterlens.report.views.comparisons import differences_table, group_picture
from raterlens.report.views.curves import (
    MOST_FIXED_RATERS,
    MOST_PANELS,
    accuracy_titles,
    curve_answer,
    curve_finding,
    curve_section,
    suits_truth,
)
from raterlens.report.views.view import Answers, Selection, View, under_each_condition
from raterlens.report.wording import CALLS, WHAT_AUC_IS, chance, plausibly
from raterlens.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_VERDICT = {
    "verdict_auc": "AUC",
    "verdict_sensitivity": "Sensitivity",
    "verdict_specificity": "Specificity",
}
_TWO_ANSWERS = (
    "The verdict is what most of a very large panel of such raters would say, which the ratings "
    "determine well; the true state is what is really so, which a whole panel can miss."
)


_TWO_RANGES = (
    'The range for "these readers" allows for the sample of subjects. That for "readers in '
    'general" also allows for having only a sample of readers, so quote that one. '
    'A claim of "no worse" usually needs a chance of 97.5%.'
)
_NO_WORSE = 0.975
_MOST_CROWD_RATINGS = 20_000  # for a report to try the model on many raters


class AccuracyView(View):
    family = "accuracy"
    described = (
        "a two-class latent trait model, in which each subject has one severity and each rater a "
        "loading and thresholds (after Uebersax and Grove 1993), with priors learned from 14 "
        "studies of known truth"
    )
    reference = (
        "Uebersax JS, Grove WM (1993). A latent trait finite mixture model for the analysis of "
        "rating agreement. Biometrics 49, 823-835."
    )
    rank, has_curves, lists_doubtful = 2, True, True
    title, assumption = (
        "Accuracy model",
        "all raters see one severity, each through noise of their own",
    )

    @classmethod
    def for_fit(cls, fit: Fit) -> type[View]:
        return ConditionsView if fit.internals.bound.study.by_condition else cls

    @classmethod
    def is_usual(cls, ratings: Ratings, selection: Selection) -> bool:
        raters, conditions = len(ratings.raters), "condition" in selection.options
        if not ratings.ordered or raters == 1:  # a lone binary rater is taken as a test
            return ratings.ordered and (len(ratings.levels) > 2 or conditions)
        if conditions or ranked_markers(ratings):
            return uses_priors(selection.method) or bool(ratings.codes.truth)
        affordable = raters <= MOST_FIXED_RATERS or len(ratings) <= _MOST_CROWD_RATINGS
        return affordable and uses_priors(selection.method) and suits_truth(ratings, 2)

    @property
    def has_verdict(self) -> bool:
        return "verdict_auc" in self.quantities

    @property
    def several(self) -> bool:
        return len(self.fit.ratings.raters) > 1

    def results(self) -> list[Block]:
        ratings = self.fit.ratings
        deviation = {"auc_deviation": "Above the mean by"} if self.several else {}
        titles = {"auc": "AUC"} | deviation | accuracy_titles(self)
        columns = [(title, self.summary(name)) for name, title in titles.items()]
        digits = 2 if len(columns) > 3 else None
        blocks: list[Block] = [
            Table("Against the true state", "Rater", ratings.raters, columns, digits)
        ]
        if self.several:
            blocks.append(f"Mean AUC: {self.texts(self.overall('mean_auc'), 3)[0]}")
        blocks += [*self._cutoffs(), *self._groups(), self.prevalence(), *self.odds_ratios()]
        if self.has_verdict:
            level = self.model.verdict or ratings.levels[-1]
            caption = f'Against the verdict of a large panel, with "{level}" or higher as positive'
            share = f"Share with a positive verdict: {self.texts('verdict_prevalence', 3)[0]}"
            blocks += [self.columns(caption, "Rater", _VERDICT), share, _TWO_ANSWERS]
        elif self.several and "cutoff" not in self.quantities:
            blocks.append(f"{_TWO_ANSWERS} For the verdict, give {option('verdict', 'LEVEL')}.")
        return blocks + self.notes()

    def _cutoffs(self) -> list[Block]:
        table = self.answers.tables.get("cutoffs")
        return [] if table is None else cutoff_blocks(table)

    def _groups(self) -> list[Block]:
        if self.model.group is None:
            return []
        own = "group_" if self.model.condition else ""
        means = {f"{own}mean_auc": "Mean AUC"}
        if len(self.fit.ratings.levels) == 2 and "mean_sensitivity" in self.quantities and not own:
            means |= {f"mean_{name}": name.capitalize() for name in ACCURACIES}
        gaps = {
            f"{own}mean_auc_difference": "These raters",
            f"{own}population_auc_difference": "Raters in general",
        }
        return [
            self.columns("Groups of raters", "Group", means),
            differences_table(self.fit, "Their differences in mean AUC", gaps, self.ci_prob),
            group_picture(self.fit, self.ci_prob),
        ]

    @cached_property
    def answers(self) -> Answers:
        answers = self.at_prevalence()
        if "cutoff" in self.quantities:
            answers.tables["cutoffs"] = cutoffs(self.fit, ci_prob=self.ci_prob)
        if self.model.condition is not None:
            answers.tables["conditions"] = compare_conditions(self.fit, ci_prob=self.ci_prob)
        return answers

    def plot(self) -> "Figure":
        if "cutoff" in self.quantities and len(self.fit.ratings.raters) <= MOST_PANELS:
            return plot_roc(self.fit, ci_prob=self.ci_prob)
        return super().plot()

    def caveat(self) -> str:
        verify = " `raterlens verify` picks subjects whose truth would firm it up."
        return self._firmness() + (verify if (self.bound.study.verified < 0).any() else "")

    def _firmness(self) -> str:
        """Which of the figures can be leant on."""
        fit = self.fit
        if len(fit.ratings.raters) == 1:
            return "A lone rater's figures rest on the verified subjects."
        sentences = ["How the raters differ is surer than how high they all score."]
        if "cutoff" in self.quantities and self.bound.study.verified_share < 1:
            sentences = [
                "A marker can tell of the disease in a way that the others do not share, and only "
                "verified subjects show that. So their order is no surer than the ranges say."
            ]
        if uses_priors(fit.method) and (fit.internals.bound.study.verified < 0).any():
            sentences.append(
                '"Diseased" is a hidden state, and not one of the grades, so the scores borrow '
                "from published studies in which the truth was known. If all raters share a blind "
                "spot, the truth is near the low end of their ranges."
            )
        return " ".join(sentences)

    def panels(self) -> list[str]:
        shown = {"auc": True, "auc_deviation": self.several, "verdict_auc": self.has_verdict}
        return [name for name in shown if shown[name]]

    def scores(self, scorer: Callable[..., pd.DataFrame], verdict: bool = True) -> pd.DataFrame:
        table = super().scores(scorer)
        if verdict and self.has_verdict and not self.bound.study.by_condition:
            table["verdict_probability"] = scorer(verdict=True)["1"]
        return table

    def finding(self, tag: str) -> str:
        return curve_finding(self, tag)

    def answer(self) -> str:
        if not self.has_verdict:
            return curve_answer(self)
        other = self.summary("verdict_auc")["estimate"].mean()
        judged = f"Judged instead by a large panel's verdict, raters average {other:.2f}."
        return f"{curve_answer(self)} {judged}"

    def sections(self, evidence: Evidence) -> list[Section]:
        return [curve_section(self, self._firmness())]


class ConditionsView(AccuracyView):
    """The accuracy model on a study that compares conditions of reading."""

    described = AccuracyView.described + (
        ", with correlated severities under the conditions of reading, and partly pooled changes "
        "in each rater's loading and thresholds"
    )
    rank, has_curves, section = 0, False, ("The conditions compared", "conditions")
    title = "Accuracy model, by condition of reading"

    @property
    def compared(self) -> pd.DataFrame:
        return self.answers.tables["conditions"]

    def results(self) -> list[Block]:
        means = self.columns("Mean AUC", "Condition", {"mean_auc": "AUC"}, ratios=True)
        return [
            self.answer(),
            means,
            self._differences(),
            *self._each_reader(),
            *self._calls(),
            *self._cutoffs(),
            *self._groups(),
            *self.odds_ratios(),
            self.prevalence(),
            *self.notes(),
        ]

    def caveat(self) -> str:
        return _TWO_RANGES

    def plot(self) -> "Figure":
        return plot_conditions(self.fit, ci_prob=self.ci_prob)

    def finding(self, tag: str) -> str:
        each = under_each_condition(self, "mean_auc")
        return f"Under this model{tag}, the readers' AUCs average {each}."

    def answer(self) -> str:
        """The best condition against the next best."""
        fit, auc = self.fit, self.fit.summary("mean_auc")["estimate"].dropna()
        if len(auc) < 2:
            means = (f'Under "{brief(k, 24)}", readers average {x:.2f}.' for k, x in auc.items())
            return " ".join([WHAT_AUC_IS, *means, "The conditions cannot be compared."])
        best, second, *rest = auc.sort_values(ascending=False, kind="stable").index
        table = self.compared.xs("in general" if self.several else "these", level="readers")
        who = (
            ("readers average", "readers in general")
            if self.several
            else ("the reader scores", "this reader")
        )
        names = {name: f'"{brief(name, 24)}"' for name in auc.index}
        pair = tuple(name for name in auc.index if name in (best, second))  # as the tables have it
        sentences = [
            WHAT_AUC_IS,
            f"With {brief(self.model.condition, 24)} {names[best]}, {who[0]} "
            f"{auc[best]:.2f}, and with {'the next best, ' if rest else ''}{names[second]}, "
            f"{auc[second]:.2f}.",
            f"For {who[1]}, {' less '.join(names[name] for name in pair)} is "
            f"{plausibly(table.loc[pair], '{:z.3f}'.format)}; "
            f"{'above' if pair[0] == best else 'below'} zero favours {names[best]}.",
        ]
        if self.bound.study.has_few_verified:
            if self.model.margin is not None:
                sentences.append("Agreement alone cannot show that either is no worse.")
        elif fit.method == "nuts":
            better = chance(table.loc[(best, second), "chance_better"])
            sentences.append(f"The chance that {names[best]} is truly better is {better}.")
            if (margin := self.model.margin) is not None:
                within = table.loc[(second, best), "chance_no_worse"]
                sentences.append(
                    f"The chance that {names[second]} loses less than {margin:g} is "
                    f"{chance(within)}: {'enough' if within >= _NO_WORSE else 'too low'} to "
                    "call it no worse."
                )
        return " ".join(sentences)

    def pictures(self) -> list[Picture]:
        def alone(draw: Callable[..., None], width: float, height: float) -> "Figure":
            figure = new_figure(width, height)
            draw(figure.add_subplot(), self.fit)
            return captioned(figure, "")

        changes = partial(draw_changes, means=self.compared, ci_prob=self.ci_prob)
        height = max(changes_height(self.fit) + 1, 3)
        return [
            Picture("The mean ROC curve under each condition", partial(alone, draw_curves, 3.7, 3)),
            Picture("Each reader's change in AUC", partial(alone, changes, 4.2, height)),
        ]

    def sections(self, evidence: Evidence) -> list[Section]:
        _, *tables = self.results()  # the first screen has the answer
        return [Section(self.section[0], [_TWO_RANGES, *tables, CALLS], self.section[1])]

    def _differences(self) -> Table:
        pairs, margin = combinations(self.bound.coords["condition"], 2), self.model.margin
        keys = [(first, second, readers) for first, second in pairs for readers in READERS]
        forwards, backwards = (
            self.compared.loc[keys],
            self.compared.loc[[(b, a, who) for a, b, who in keys]],
        )
        caption = "Differences in mean AUC"
        columns: dict[str, Column] = {"Readers": [key[2] for key in keys], "Difference": forwards}
        if self.fit.method == "nuts":
            caption += ", and chances"
            columns["First is better"] = Chances(forwards["chance_better"].tolist())
        if "chance_no_worse" in forwards and forwards["chance_no_worse"].notna().any():
            caption += f" with a margin of {margin:g}"
            columns["First is no worse"] = Chances(forwards["chance_no_worse"].tolist())
            columns["Second is no worse"] = Chances(backwards["chance_no_worse"].tolist())
        labels = [f"{first} less {second}" for first, second, _ in keys]
        return Table(caption, "Conditions", labels, [*columns.items()], digits=3)

    def _each_reader(self) -> Iterator[Table]:
        against = " against a large panel's verdict under the same condition"
        for name, how in {"auc": "", "verdict_auc": against}.items():
            if name in self.quantities:
                table = self.summary(name)
                columns = {k: table.loc[k] for k in self.bound.coords["condition"]}
                yield figures(f"Each reader's AUC{how}", "Reader", columns, ratios=True)

    def _calls(self) -> Iterator[Table]:
        """Sensitivity and specificity: at the verdict's level, or else at each."""
        if self.fit.ratings.codes.scales:
            return
        for caption, heading, pattern in (
            ("Mean sensitivity and specificity", "Condition", "mean_{}"),
            ("Their differences, for these readers", "Conditions", "mean_{}_difference"),
            ("Their differences, for readers in general", "Conditions", "population_{}_difference"),
        ):
            both = {name.capitalize(): self._by_level(pattern.format(name)) for name in ACCURACIES}
            yield figures(caption, heading, both, ratios=True)

    def _by_level(self, quantity: str) -> pd.DataFrame:
        table, levels = self.summary(quantity), self.fit.ratings.levels
        if (verdict := verdict_cutpoints(self.fit.ratings, self.model.verdict)) is not None:
            table = table.xs(levels[verdict[0] + 1], level="threshold", drop_level=False)
        ending = ", from {}" if len(levels) > 2 else ""
        return table.set_axis(
            [" less ".join(names) + ending.format(k) for *names, k in table.index]
        )


VIEW = AccuracyView
