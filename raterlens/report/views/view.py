"""`View`: all that can be said of a fit. Each model's view changes what is its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib import import_module
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.common.notices import (
    InputError,
    Notice,
    affecting_estimates,
    brief,
    counted,
    listing,
    require_probability,
)
from raterlens.common.warning_codes import Gravity, codes_of
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.calls import predictive_values
from raterlens.diagnostics.classical.measures import classical_agreement
from raterlens.diagnostics.plots.overview import PANELS, draw_raters, ranked_raters
from raterlens.diagnostics.plots.style import (
    captioned,
    finish,
    interval_note,
    new_figure,
    new_panels,
)
from raterlens.models import commands, model_class
from raterlens.models.core.model import Model, in_plain_words, name_of
from raterlens.models.core.options import flags_of
from raterlens.models.core.quantity import Quantity
from raterlens.report.blocks import (
    Block,
    Note,
    Picture,
    Points,
    Section,
    Table,
    by_name,
    estimates,
    figures,
)
from raterlens.report.evidence import Evidence
from raterlens.report.views.comparisons import population_blocks
from raterlens.report.views.ratings import classical, introduction
from raterlens.report.wording import (
    chance,
    divergences_unrecorded,
    first_sentence,
    in_words,
    interval_kind,
    plausibly,
    share_in_class_one,
    with_interval,
)
from raterlens.results.fit import Fit, has_converged, require_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_METHODS = {
    "nuts": "posterior means by NUTS",
    "map": "the posterior mode",
    "ml": "maximum likelihood",
    "mcem": "maximum likelihood by EM",
}
_MOST_PICTURED = 12  # raters, so that the words fit on the page's first screen too
_CLEAR_WINNER, _LIKELY_WINNER = 0.9, 0.6  # the chance that the top rater is truly the best


@dataclass(frozen=True)
class Selection:
    """What the user asked of a report. Whatever is left out is chosen from the design."""

    models: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)  # a list, where several are tried
    priors: Mapping[str, Any] = field(default_factory=dict)
    method: str = "nuts"


@dataclass
class Answers:
    """What a command adds to the usual results: for people, for JSON, and as warnings."""

    blocks: list[Block] = field(default_factory=list)
    tables: dict[str, pd.DataFrame | None] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


class View:
    family = ""  # as in "Among the 3 ROC models"
    described = "a model of our own"  # as in "We analysed the ratings, using ..."
    reference = ""  # the paper to cite
    rank = 6  # the page leads with the model of lowest rank: from 0; agreement alone has 7
    nouns = "rating", "rater"
    page_title = ""  # if it is not the usual one
    section = "Each rater", "raters"  # the title and the anchor of its results, when it leads
    home = "accuracy"  # the anchor of the section that has its `details`
    has_curves = False  # it gives each rater one ROC curve, so it can be set beside others that do
    lists_doubtful = False  # when it leads, the page lists the subjects who may be diseased or not
    of_accuracy = True  # False if it measures only agreement
    essential = True  # if it refuses the study, so does the report
    leads_as_given = False  # if it was the first fit, it leads even if another predicts better

    def __init__(self, fit: Fit, ci_prob: float, asked: Mapping[str, Any]) -> None:
        """`asked` holds the values of the command's `questions`."""
        self.fit, self.ci_prob, self.asked = fit, ci_prob, asked
        self.model: Any = fit.model
        self.bound, self.quantities = fit.internals.bound, fit.internals.quantities

    @classmethod
    def for_fit(cls, fit: Fit) -> type["View"]:
        """The view that suits this fit, where a model has more than one."""
        return cls

    # Before a fit.

    @classmethod
    def check(cls, model: Any, ratings: Ratings, asked: Mapping[str, Any]) -> None:
        """Refuse a mistake in what was asked, `plot` and `plot_trace` included."""
        if asked.get("at_prevalence") is not None:
            require_probability("at_prevalence", asked["at_prevalence"])

    @classmethod
    def suited(cls, model: Any, asked: Mapping[str, Any]) -> Any:
        """The model that can answer what was asked."""
        unsaid = asked.get("at") and model.noise is None
        return replace(model, noise=True) if unsaid else model

    @classmethod
    def is_usual(cls, ratings: Ratings, selection: Selection) -> bool:
        """Whether a report tries this model without being told to."""
        return False

    @classmethod
    def candidates(cls, name: str, ratings: Ratings, selection: Selection) -> dict[str, Model]:
        """The forms that a report tries, by name. The `selection` has only this model's options."""
        kind, options = model_class(name), selection.options
        lists = [key for key in options if flags_of(kind)[key].several]
        forms = [
            dict(zip(lists, values, strict=True))
            for values in product(*(options[k] for k in lists))
        ]
        return {
            ", ".join([name, *map(str, form.values())]) if len(forms) > 1 else name: kind(
                **{**options, **form}
            )
            for form in forms
        }

    @classmethod
    def is_optional(cls, model: Any, selection: Selection) -> bool:
        """Whether a report leaves this candidate out if the design cannot identify it."""
        return False

    @classmethod
    def rivals(cls, model: Any, ratings: Ratings) -> dict[str, Any]:
        """More candidates that the ratings suggest, by name."""
        return {}

    # The results, wherever they are shown.

    @property
    def title(self) -> str:
        return in_plain_words(self.model).capitalize()

    @property
    def assumption(self) -> str:
        """What the model assumes, as a clause that can follow "If"."""
        return "the model is right"

    def results(self) -> list[Block]:
        tables = [
            self.table(in_words(name).capitalize(), name) for name in self.bound.settings.headline
        ]
        return [*tables, *self.notes()]

    def caveat(self) -> str:
        """What the results rest on."""
        return f"The answer assumes that {self.assumption}."

    @cached_property
    def answers(self) -> Answers:
        """The answers to the command's questions."""
        return self.at_prevalence()

    def plot(self) -> "Figure":
        """The picture that the model's command draws, unless it compares groups."""
        return plot_accuracy(self.fit, ci_prob=self.ci_prob)

    def panels(self) -> list[str]:
        """The quantities, with a value for each rater, that `plot_accuracy` draws."""
        return []

    def scores(self, scorer: Callable[..., pd.DataFrame], verdict: bool = True) -> pd.DataFrame:
        """The likeliest `class`, and `p_` with each class's name; or else each subject's effect.

        `scorer` is `fit.subjects` or `fit.score`, and a model with a `verdict` adds its chance.
        """
        if (chances := scorer()).columns.name != "class":
            return chances
        if chances.shape[1] == len(self.fit.ratings.levels) and not self.bound.takes_labels:
            chances = chances.set_axis(list(self.fit.ratings.levels), axis=1)
        table = chances.add_prefix("p_").rename_axis(columns=None)
        table.insert(0, "class", chances.idxmax(axis=1))
        return table

    def own_scores(self) -> pd.DataFrame:
        """The `scores` of the fit's own subjects."""
        return self.scores(partial(self.fit.subjects, ci_prob=self.ci_prob))

    def account(self) -> list[Block]:
        """All that the model's command prints."""
        warnings = affecting_estimates([*self.fit.warnings, *self.answers.notices])
        # Enough of each warning to travel with the tables when standard output is saved alone.
        points = [self.quality(), *(f"Warning: {first_sentence(n.message)}" for n in warnings)]
        return [
            introduction(self.fit.ratings, *self.nouns),
            self._heading(),
            *(Note("Warning.", first_sentence(n.message)) for n in grave_warnings(self)),
            *self.results(),
            *population_blocks(self.fit, self.ci_prob),
            *self.answers.blocks,
            Points([*points, *filter(None, [self.caveat()])], "How far to trust this"),
        ]

    def footnote(self) -> str:
        """What must go with a table that is shown apart from the rest."""
        warnings = (f"Warning: {first_sentence(n.message)}" for n in grave_warnings(self))
        return " ".join(
            filter(None, [self._heading().replace("\n", " "), self.caveat(), *warnings])
        )

    def quality(self) -> str:
        """How the computation went."""
        fit = self.fit
        if fit.method == "nuts":
            figures = fit.convergence
            amiss = {"high-rhat", "low-ess", "divergences"} & {
                notice.code for notice in fit.warnings
            }
            if figures["divergences"] is None:
                amiss, divergences = amiss - {"divergences"}, "divergences not recorded"
            else:
                divergences = counted(figures["divergences"], "divergence")
            return (
                f"The sampling {'had trouble' if amiss else 'went well'}: "
                f"largest R-hat {figures['max_rhat']:.3f}, at least "
                f"{figures['min_ess']:,.0f} effective draws, "
                f"{divergences}; seed {fit.seed}."
            )
        error = fit.log_likelihood_error
        error_text = "" if error is None else f" (Monte-Carlo error {error:.3f})"
        starts = fit.modes["starts"]
        effort = f"{starts.iloc[0]} of {starts.sum()} starts reached this solution"
        if fit.trace is not None:
            iterations = fit.trace.groupby("start").size() - 1
            effort = (
                f"EM ran from {len(iterations)} starts, for up to {iterations.max()} iterations"
            )
        return (
            f"Log-likelihood {fit.log_likelihood:.2f}{error_text} with {fit.n_parameters} "
            f"parameters; AIC {fit.aic:.1f}, BIC {fit.bic:.1f}. {effort}; seed {fit.seed}."
        )

    def _heading(self) -> str:
        fit, kind, method = self.fit, interval_kind(self.fit), _METHODS[self.fit.method]
        if fit.internals.is_counted:
            method = "sampled by NUTS" if fit.method == "nuts" else method
            method += ", then counted against the true classes"
        elif fit.method == "nuts" and all(q.median for q in self.quantities.values()):
            method = "posterior medians by NUTS"
        intervals = f"In brackets, {100 * self.ci_prob:g}% {kind} intervals."
        text = f"{self.title}; {method}. {intervals if kind else 'There are no intervals.'}"
        if any(notice.code == "high-rhat" for notice in fit.warnings):
            text += (
                "\nNOT CONVERGED: the figures below pool chains that disagree. See the warnings."
            )
        return text

    # The page, for any fit.

    def finding(self, tag: str) -> str:
        """The result in a sentence or two. `tag` names the fit, in brackets, or is empty."""
        parts = (f"{in_words(q)} {listing(self.texts(q))}" for q in self.bound.settings.headline)
        return f"Under this model{tag}: {'; '.join(parts)}."

    def details(self, evidence: Evidence) -> list[Block]:
        """Results of this model's fits that neither lead nor are set side by side as curves.

        Only the view of its best fit is asked.
        """
        return [
            Section(f"Under {evidence.title(name)}", view_of(fit, self.ci_prob).results())
            for name, fit in evidence.of_model(name_of(self.model)).items()
            if not (self.has_curves or (fit is evidence.lead and has_converged(fit)))
        ]

    def limits(self, evidence: Evidence) -> list[str]:
        """What limits trust in this model's fits. Only the view of its best fit is asked."""
        return []

    def methods(self, evidence: Evidence) -> list[str]:
        """Sentences for the methods paragraph. Only the view of its best fit is asked."""
        return []

    def rater_matrices(self) -> pd.DataFrame | None:
        """A summary by rater, class and level."""
        return self.summary("misclassification") if self.has_curves else None

    # The page, for the fit that it leads with.

    def answer(self) -> str:
        """The first screen's answer, for a reader who knows no statistics."""
        return self.finding("")

    def pictures(self) -> list[Picture]:
        """Pictures for the first screen, each small enough to wrap onto a phone."""
        if not (names := self.panels()):
            return []
        order = self.rater_order(by_name(self.summary(names[0])), _MOST_PICTURED)

        def draw(name: str) -> "Figure":
            figure = new_figure(3.7, 0.2 * max(len(order), 5) + 1.1)
            draw_raters(figure.add_subplot(), name, by_name(self.summary(name)), order)
            return captioned(figure, "")

        return [Picture(f"Each rater's accuracy: {PANELS[q][0]}", partial(draw, q)) for q in names]

    def advice(self, evidence: Evidence) -> tuple[str, str]:
        """How far to trust the answer, and what would help most; each empty if it is the usual."""
        return "", ""

    def excuses(self) -> set[str]:
        """The codes of grave warnings that do not overturn this fit's answer."""
        return set()

    def sections(self, evidence: Evidence) -> list[Section]:
        """The sections that follow the first screen."""
        return [self.results_section()]

    def cross_check(self, evidence: Evidence) -> tuple[list[str], str]:
        """The names of fits that are only a check on this one, and one finding for them all."""
        return [], ""

    def checklist(self, evidence: Evidence) -> list[Block]:
        """What a reporting guideline asks, to follow the methods paragraph."""
        return []

    # What views are written with.

    def summary(self, quantity: str | Quantity) -> pd.DataFrame:
        if isinstance(quantity, str):
            return self.fit.summary(quantity, ci_prob=self.ci_prob)
        return self.fit.internals.summarise(quantity, self.ci_prob)

    def texts(self, quantity: str | Quantity, digits: int = 2) -> list[str]:
        """Each value with its interval, for a sentence."""
        return [with_interval(row, digits) for _, row in self.summary(quantity).iterrows()]

    def overall(self, quantity: str) -> str:
        """The name of a quantity for the whole study, whatever its groups or populations."""
        return f"overall_{quantity}" if f"overall_{quantity}" in self.quantities else quantity

    def table(self, caption: str, quantity: str) -> Table:
        return estimates(caption, self.summary(quantity))

    def columns(self, caption: str, heading: str, titles: Mapping[str, str], **style: Any) -> Table:
        """A column for each of the quantities that `titles` names."""
        return figures(caption, heading, {t: self.summary(q) for q, t in titles.items()}, **style)

    def lines(self, caption: str, titles: Mapping[str, str]) -> Table:
        """A row for each of these single figures, if the fit has it."""
        rows = {t: self.summary(q).iloc[0] for q, t in titles.items() if q in self.quantities}
        return estimates(caption, pd.DataFrame(rows).T)

    def notes(self, *more: str) -> list[Block]:
        """A paragraph on what the fit takes as given, if there is anything to say."""
        return [" ".join(notes)] if (notes := [*self.fit.internals.notes(), *more]) else []

    def results_section(self, before: Sequence[Block] = (), after: Sequence[Block] = ()) -> Section:
        return Section(self.section[0], [*before, *self.results(), *after], self.section[1])

    def prevalence(self, title: str = "Prevalence") -> Block:
        """The share of subjects in class 1; by population, unless those are ranked elsewhere."""
        name = "overall_prevalence" if "prevalence_rank" in self.quantities else "prevalence"
        title += "" if name == "prevalence" else ", over all populations"
        if len(table := share_in_class_one(self.summary(name))) == 1:
            return f"{title}: {with_interval(table.iloc[0])}"
        return estimates(f"{title}, by population", table)

    def prevalence_text(self) -> str:
        table = share_in_class_one(self.summary("prevalence"))
        where = " in population {}" if len(table) > 1 else ""
        return listing([with_interval(row, 2) + where.format(k) for k, row in table.iterrows()])

    def odds_ratios(self) -> list[Block]:
        if "odds_ratio" not in self.quantities:
            return []
        caption = "Odds of disease, against the reference or for one unit more"
        return [self.columns(caption, "Covariate", {"odds_ratio": "Odds ratio"}, ratios=True)]

    def at_prevalence(self) -> Answers:
        """The predictive values at the prevalence that was asked for, if one was."""
        if (at := self.asked.get("at_prevalence")) is None:
            return Answers()
        table = predictive_values(self.fit, at, ci_prob=self.ci_prob)
        both = {"Positive": table.loc["ppv"], "Negative": table.loc["npv"]}
        shown = figures(f"Predictive values at a prevalence of {at:g}", "", both, ratios=True)
        return Answers([shown], {"predictive_values": table.assign(prevalence=at)})

    def if_assumed(self) -> str:
        """The opening of a sentence on what the model finds."""
        if self.fit.internals.is_counted:
            return f"Starting from the view that {self.assumption}, and allowing for shared errors"
        return f"If {self.assumption}"

    def beside_textbook(self, quantity: str, plural: str) -> list[str]:
        """How a quantity's figures, called `plural`, differ from the textbook model's, if any."""
        if f"latent_{quantity}" not in self.quantities:
            return []
        ours, latent = self.summary(quantity), self.summary(f"latent_{quantity}")
        gap = (latent["estimate"] - ours["estimate"]).mean()
        level = f"{abs(gap):.2f} {'higher' if gap > 0 else 'lower'}"
        own_width, width = ((table["upper"] - table["lower"]).mean() for table in (ours, latent))
        widths = f", and their intervals {width:.2f} wide against {own_width:.2f}"
        return [
            "The textbook figures take the classes that the model finds to be the true ones, and "
            f"so count a shared error as a right answer. On average their {plural} are "
            f"{'about the same' if abs(gap) < 0.005 else level}{'' if np.isnan(width) else widths}."
        ]

    def mean(self, quantity: str) -> Quantity:
        """The mean over raters of a quantity that has one value for each."""
        own = self.quantities[quantity]
        axes = tuple(range(-len(own.labels), 0))
        return replace(own, labels={}, compute=lambda values: own.compute(values).mean(axis=axes))

    @property
    def can_rank(self) -> bool:
        """Whether the ratings can put the raters in any order."""
        return all(notice.code != "no-agreement" for notice in self.fit.warnings)

    def rater_order(self, table: pd.DataFrame, most: int = 20) -> list[str | None]:
        """The rows to draw: best first, if the raters can be ranked."""
        return ranked_raters(table, most) if self.can_rank else list(table.index[:most])

    def standing(self, quantity: str, ranked: bool = True) -> str:
        """Who scores highest in a quantity, how sure that is, and what the raters average."""
        mean = plausibly(self.summary(self.mean(quantity)).iloc[0], "{:.2f}".format)
        if len(self.fit.ratings.raters) == 1:
            return f"This rater's score is {mean}."
        ranking = self._ranking(quantity) if ranked and self.can_rank else ""
        return f"{ranking}The raters' average is {mean}."

    def _ranking(self, quantity: str) -> str:
        compute, scores = self.quantities[quantity].compute, self.summary(quantity)["estimate"]
        best, second, *_ = order = np.argsort(-scores.to_numpy(), kind="stable")
        top, bottom = (
            f"{brief(scores.index[j], 24)} ({scores.iloc[j]:.2f})" for j in order[[0, -1]]
        )
        if self.fit.internals.has_posterior:
            first = (compute(self.fit.internals.reported.sample()).argmax(axis=-1) == best).mean()
            how = "likely" if first > _LIKELY_WINNER else "too close to call"
            how = "clear" if first > _CLEAR_WINNER else how
            name = brief(scores.index[best], 24)
            how += f": the chance that {name} is truly best is {chance(first)}"
        else:
            lead = Quantity({}, lambda v: np.diff(compute(v)[..., [second, best]])[..., 0], "real")
            how = "clear" if self.summary(lead)["lower"].iloc[0] > 0 else "not certain"
        return f"Rater {top} scores highest, and {bottom} lowest. First place is {how}. "


def grave_warnings(view: View) -> list[Notice]:
    """The fit's warnings that overturn its answer, gravest first."""
    codes = [code for code in codes_of(Gravity.GRAVE) if code not in view.excuses()]
    if divergences_unrecorded(view.fit):
        codes.remove("divergences")
    return [notice for code in codes for notice in view.fit.warnings if notice.code == code]


def under_each_condition(view: View, quantity: str) -> str:
    pairs = zip(view.texts(quantity), view.bound.coords["condition"], strict=True)
    return listing([f'{text} under "{name}"' for text, name in pairs if text != "nan"], 12)


def classical_measures(view: View) -> tuple[pd.DataFrame, list[Block]]:
    """The table of `classical_agreement`, by condition if the fit has any; and its blocks."""
    condition = view.bound.study.structure.condition if view.bound.study.by_condition else None
    table = classical_agreement(view.fit.ratings, ci_prob=view.ci_prob, condition=condition)
    return table, classical(view.fit.ratings, table, view.ci_prob)


def tables_at_covariates(
    requests: Sequence[str],
    single: Callable[[str], pd.DataFrame],
    contrast: Callable[[str, str], pd.DataFrame],
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Tables at covariate values, and each pair's difference: by title, and all in one."""
    found = {(at, ""): single(at) for at in requests}
    found |= {pair: contrast(*pair) for pair in combinations(requests, 2)}
    titled = {f"At {at}" + (f", minus that at {b}" if b else ""): t for (at, b), t in found.items()}
    parts = [t.reset_index().assign(at=at, minus=b or None) for (at, b), t in found.items()]
    return titled, pd.concat(parts).set_index(["at", "minus"]) if parts else pd.DataFrame()


def view_class(model: str) -> type[View]:
    """The view of the model with this name. A model from outside the package gets the plain one."""
    return import_module(f"{__package__}.{model}").VIEW if model in commands() else View


def view_of(fit: Fit, ci_prob: float = 0.95, asked: Mapping[str, Any] | None = None) -> View:
    return view_class(name_of(fit.model)).for_fit(fit)(fit, ci_prob, asked or {})


def plot_accuracy(fit: Fit, *, ci_prob: float = 0.95, ax: "Axes | None" = None) -> "Figure":
    """Each rater's AUC with its interval, best first. Of over 20 raters, the best and worst ten.

    An `AccuracyModel` adds the differences from the mean, and any AUCs against the verdict. A
    `LabelModel` has the share of right labels in place of the AUC, and a `DiagnosticTestModel`
    each test's sensitivity and specificity. On an `ax`, only the first of these is drawn.
    """
    view = view_of(require_fit(fit), ci_prob)
    tables = {name: by_name(view.summary(name)) for name in view.panels()[: 1 if ax else None]}
    if not tables:
        raise InputError(f"{fit.model!r} gives no single figure of each rater's accuracy.")
    order = view.rater_order(first := next(iter(tables.values())))
    size = 3.3 * max(len(tables), 1.5) + 1.2, 0.27 * len(order) + 1.7
    figure, panels = new_panels(*size, len(tables), ax=ax)
    for axes in panels[1:]:
        axes.sharey(panels[0])
        axes.tick_params(labelleft=False)
        axes.locator_params(axis="x", nbins=5)
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        draw_raters(axes, name, table, order)
    return finish(figure, fit, interval_note("Lines are", ci_prob, first["sd"].notna().any()), ax)
