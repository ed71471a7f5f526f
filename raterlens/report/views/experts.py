"""What to say of the expert-panel model, and how its answer moves with the reference."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, RaterlensWarning
from raterlens.common.options import current_flags, option
from raterlens.common.progress import progress_bar
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.plots.style import COLOURS, new_figure
from raterlens.inference.fitting import fit as refit
from raterlens.models.core.model import Model
from raterlens.models.core.priors import ACCURACIES
from raterlens.models.experts.model import ExpertPanelModel
from raterlens.models.experts.reference import other_references
from raterlens.report.blocks import Block, Table, figures
from raterlens.report.views.view import Answers, Selection, View
from raterlens.report.wording import effects_in_words
from raterlens.results.fit import Fit
from raterlens.results.internals import refuse_if_extended

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_ACCURACIES = {
    "sensitivity": "Sensitivity of the other raters",
    "specificity": "Specificity of the other raters",
    "expert_sensitivity": "Sensitivity of the experts",
    "expert_specificity": "Specificity of the experts",
}


class ExpertsView(View):
    family = "experts"
    described = "a latent class model with a panel of experts (Zhang, Chen and Albert 2012)"
    reference = (
        "Zhang B, Chen Z, Albert PS (2012). Estimating diagnostic accuracy of raters without a "
        "gold standard by exploiting a group of experts. Biometrics 68, 1294-1302."
    )
    rank, assumption = 5, ""

    @classmethod
    def check(cls, model: Any, ratings: Ratings, asked: Mapping[str, Any]) -> None:
        vary = option("vary_reference")
        if asked["vary_reference"] and model.joint:
            raise InputError(f"{option('joint')} has no reference for {vary} to vary.")
        if asked["plot"] and not asked["vary_reference"]:
            raise InputError(f"Here {option('plot')} draws the result of {vary}; give that too.")

    @classmethod
    def is_usual(cls, ratings: Ratings, selection: Selection) -> bool:
        return "experts" in selection.options

    @classmethod
    def candidates(cls, name: str, ratings: Ratings, selection: Selection) -> dict[str, Model]:
        return {name: ExpertPanelModel(**{"experts": (), **selection.options})}

    @property
    def title(self) -> str:
        name = "Joint model of experts and others" if self.model.joint else "Expert-panel model"
        return f"{name} {effects_in_words(self.model)}"

    def results(self) -> list[Block]:
        columns = [(name.capitalize(), self.summary(f"rater_{name}")) for name in ACCURACIES]
        each = Table("", "Rater", self.bound.coords["rater"], columns)
        return [*self.notes(), self.prevalence(), self.lines("", _ACCURACIES), each]

    def caveat(self) -> str:
        if self.model.joint:
            return "The answer assumes that experts and others share each subject's effect."
        vary = option("vary_reference") if current_flags() else "reference_sensitivity"
        return (
            "The answer assumes the reference above, and that what misleads the experts is "
            f"unrelated to what misleads the others. {vary} shows how much the first matters."
        )

    def quality(self) -> str:
        criterion = "" if self.fit.ic_hq is None else f" IC(H(0),Q) is {self.fit.ic_hq:.1f}."
        return super().quality() + criterion

    @cached_property
    def answers(self) -> Answers:
        if not self.asked.get("vary_reference"):
            return Answers(tables={"references": None})
        table = reference_sensitivity(self.fit, ci_prob=self.ci_prob)
        parts = {
            k.capitalize(): table.xs(k, level="quantity") for k in table.index.unique("quantity")
        }
        shown = figures("Under other references (g0, g1, g2)", "Reference", parts)
        codes = "Warnings", parts["Prevalence"]["warnings"].tolist()
        return Answers([replace(shown, columns=[*shown.columns, codes])], {"references": table})

    def plot(self) -> "Figure":
        return plot_reference_sensitivity(self.answers.tables["references"])

    def finding(self, tag: str) -> str:
        sensitivity, specificity = (self.texts(name)[0] for name in ACCURACIES)
        return (
            f"Judged with the help of the experts{tag}, the other raters have sensitivity "
            f"{sensitivity} and specificity {specificity}, and the prevalence is "
            f"{self.prevalence_text()}."
        )


VIEW = ExpertsView


def reference_sensitivity(
    fit: Fit,
    references: Sequence[Sequence[float]] | None = None,
    *,
    method: str | None = None,
    ci_prob: float = 0.95,
    progress: bool = True,
) -> pd.DataFrame:
    """The prevalence, sensitivity and specificity, refitted under each reference (g0, g1, g2).

    By default there are six: the fit's own with g0 moved by -1, 0 and 1, and the same with g2
    halved. `method` is the fit's own unless given. `warnings` has each refit's codes.
    """
    instead = "Build and sample it under each reference."
    refuse_if_extended(fit.internals.extension, "Refitting under other references", instead)
    if not isinstance(fit.model, ExpertPanelModel) or fit.model.joint:
        raise InputError(f"{fit.model!r} has no reference to vary.")
    models, tables = other_references(fit.model, references), {}
    with (
        warnings.catch_warnings(action="ignore", category=RaterlensWarning),
        progress_bar("Refitting under each reference", len(models), progress) as report,
    ):
        for label, model in models.items():
            result = refit(model, fit.ratings, method or fit.method, seed=fit.seed, progress=False)
            names = {name: name for name in result.internals.bound.settings.headline}
            if "overall_prevalence" in result.internals.quantities:
                names["prevalence"] = "overall_prevalence"
            # The last row of each is that of the diseased class, or of the only threshold.
            rows = {k: result.summary(q, ci_prob=ci_prob).iloc[-1] for k, q in names.items()}
            codes = ", ".join(notice.code for notice in result.warnings)
            tables[label] = pd.DataFrame(rows).T.rename_axis("quantity").assign(warnings=codes)
            report(len(tables))
    return pd.concat(tables, names=["reference"])


def plot_reference_sensitivity(table: pd.DataFrame) -> "Figure":
    """Draw the table that `reference_sensitivity` returned."""
    parts = list(table.groupby("quantity", sort=False))
    labels = table.index.unique("reference")
    figure, rows = new_figure(10, 1.5 + 0.35 * len(labels)), np.arange(len(labels))
    for axes, (name, part) in zip(figure.subplots(1, len(parts), sharey=True), parts, strict=True):
        axes.hlines(rows, part["lower"], part["upper"], color=COLOURS[0], alpha=0.6)
        axes.plot(part["estimate"], rows, "o", color=COLOURS[0])
        axes.set(xlabel=str(name).capitalize(), ylim=(len(labels) - 0.5, -0.5))
        axes.set_yticks(rows, list(labels))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Reference (g0, g1, g2)")
    return figure
