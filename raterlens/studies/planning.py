"""`plan`: how wide an interval to expect, by the numbers of subjects and raters."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.common.destinations import make_folder
from raterlens.common.display import Shown
from raterlens.common.notices import InputError, Notice, announce, listing, require_choice
from raterlens.common.options import argument, option
from raterlens.data.table import as_text
from raterlens.diagnostics.plots.style import COLOURS, DASHES, MARKERS, captioned, new_figure
from raterlens.models.core.model import bind
from raterlens.results.fit import Fit
from raterlens.results.internals import refuse_if_extended
from raterlens.studies.result import Study, holds_truth
from raterlens.studies.running import QUICK_OPTIONS, make_recipe, run
from raterlens.studies.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DESIGN = ["verified", "raters", "subjects"]
_USUAL = ("auc", "kappa_m", "sensitivity", "correct_classification", "prevalence")
_RATERS = 4, 8
_ENOUGH_INTERVALS = 0.9
_POOR_COVERAGE = 0.85
# Not high-rhat: most of the short chains of `QUICK_OPTIONS` draw it, even in a sound design.
_UNCONVERGED = "not-converged", "chains-disagree"
_MANY_UNCONVERGED = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Shown):
    """The result of `raterlens.plan`.

    Attributes:
        quantity, width: whose interval it is about, and the width wanted, if any.
        table: by share verified, raters and subjects: the expected `width`, its Monte-Carlo
            error, the width that four studies in five reach, and the intervals' coverage.
        smallest: for each share verified at which the wanted width is reached, the design that
            does so with the fewest ratings. Its subjects are interpolated between those tried.
        warnings: what limits trust in it.
    """

    quantity: str
    width: float | None
    table: pd.DataFrame
    smallest: pd.DataFrame
    warnings: tuple[Notice, ...]
    _basis: str
    _eligible: pd.Series  # by design, whether it may be recommended

    def plot(self) -> "Figure":
        """The expected width against the number of subjects."""

        return _plot_widths(self.table, self.quantity, self.width, self._title())

    def _parts(self) -> list[str | pd.DataFrame]:
        return [self.table, *self._sentences()]

    def _title(self) -> str:
        return self._basis

    def _sentences(self) -> list[str]:
        if not self.width:
            return []
        sentences = []
        for share, part in self.table.groupby("verified"):
            if share in self.smallest.index:
                subjects, raters = self.smallest.loc[share, ["subjects", "raters"]]
                answer = f"takes about {subjects:,.0f} subjects and {raters:.0f} raters"
            else:
                answer = _why_not_reached(part["width"], self._eligible[part.index], self.width)
            sentences.append(f"With {100 * share:g}% verified, a width of {self.width:g} {answer}.")
        return sentences


def _why_not_reached(widths: pd.Series, eligible: pd.Series, wanted: float) -> str:
    """The end of a sentence about a width for which no design is recommended."""
    if not eligible.any():
        return "cannot be planned for, since the warnings rule out every design"
    narrowest = widths[eligible].min()
    if narrowest <= wanted:
        return "was reached by one design but not by a larger one, so try more replicates"
    which = "these designs" if eligible.all() else "the designs that the warnings do not rule out"
    return f"is beyond {which}, whose narrowest is {narrowest:.3f}"


def plan(
    expected: Scenario | Fit,
    quantity: str | None = None,
    *,
    subjects: int | Sequence[int] = (50, 100, 200, 400),
    raters: int | Sequence[int] | None = None,
    verified: float | Sequence[float] | None = None,
    width: float | None = None,
    threshold: object = None,
    method: str = "nuts",
    replicates: int = 30,
    seed: int = 0,
    ci_prob: float = 0.95,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Plan:
    """Find the expected width of an interval, by simulating and fitting studies of each size.

    Args:
        expected: a pilot's fit, or a `Scenario` such as `Scenario.from_accuracy` makes.
        quantity: by default the AUC or kappa_m. Its widths are averaged over raters.
        subjects, raters, verified: the sizes and shares to try, in every combination. By
            default the last two are the scenario's own, or else 4 and 8 raters.
        width: the width wanted, from one end of the interval to the other.
        threshold: for sensitivity or specificity on an ordinal scale, the lowest positive level.
        method: the one by which the real study will be fitted.
        checkpoint: a folder that keeps finished replicates. The rest are as for `run_study`.
    """
    if isinstance(expected, Fit):
        instead = "To plan for the model without the extension, give Scenario.from_fit(fit)."
        refuse_if_extended(expected.internals.extension, "Planning", instead)
        if expected.internals.bound.study.by_condition:
            raise InputError(
                "Planning takes a fit of one condition of reading, and not of several."
            )
    scenario = Scenario.from_fit(expected) if isinstance(expected, Fit) else expected
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario or a Fit but got {type(expected).__name__}.")
    if width is not None and not (isinstance(width, Real) and 0 < width < np.inf):
        raise InputError(f"{argument('width')} is {width!r}; give a positive number, such as 0.1.")
    if raters is None and (scenario.like or (scenario.subjects and scenario.raters)):
        raters = len(scenario._own_raters(scenario.simulate(0)))
    elif raters is None:
        raters = scenario.raters if isinstance(scenario.raters, int) else _RATERS
    verified = scenario.verified if verified is None else verified
    grid = zip(_DESIGN, (verified, raters, subjects), strict=True)
    designs = list(product(*(_values(name, given) for name, given in grid)))
    scenarios = [scenario._resized(n, j, share) for share, j, n in designs]
    quantity, ending = _target(scenarios[0], quantity, threshold)
    recipes = [
        make_recipe(one, None, method, seed, [quantity], ci_prob, QUICK_OPTIONS.get(method))
        for one in scenarios
    ]
    recipes = [replace(own, request=replace(own.request, sound_intervals=True)) for own in recipes]
    folder = None if checkpoint is None else make_folder(Path(checkpoint))

    rows, causes = [], []
    for i, ((share, j, n), recipe) in enumerate(zip(designs, recipes, strict=True), 1):
        label = f"Design {i} of {len(designs)}: {n:,} subjects, {j} raters" if progress else None
        path = folder / f"{n}-subjects-{j}-raters-{share:g}-verified.jsonl" if folder else None
        study = run(recipe, replicates, workers, scheduler, path, label)
        rows.append(_widths(study, ending))
        causes += list(study.failures["error"])
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(designs, names=_DESIGN))
    usable = table["intervals"] >= _ENOUGH_INTERVALS * replicates
    eligible = usable & ~table["unidentified"]
    announce(notices := _notices(table, usable, causes, ci_prob) + scenarios[0]._order_notices())
    return Plan(
        quantity=quantity,
        width=width,
        table=table.drop(columns=["unidentified", "unconverged"]),
        smallest=_smallest(table[eligible], width),
        warnings=tuple(notices),
        _eligible=eligible,
        _basis=f"Expected width of the {100 * ci_prob:g}% interval for {quantity} by {method}, "
        f"from {replicates} simulated studies of each size under {scenario.model!r}",
    )


def _values(name: str, given: Any) -> list[Any]:
    values = list(given) if np.iterable(given) else [given]
    if not values or not all(isinstance(value, Real) for value in values):
        raise InputError(f"{argument(name)} is {given!r}; give one or more numbers.")
    return sorted({float(value) if name == "verified" else value for value in values})


def _target(scenario: Scenario, quantity: str | None, threshold: object) -> tuple[str, str]:
    """The quantity, and how the labels of its values at the threshold end."""
    known = scenario._truths()
    quantity = quantity or next(name for name in (*_USUAL, *known) if name in known)
    require_choice(
        "quantity", quantity := "kappa_m" if quantity == "kappa" else quantity, list(known)
    )
    labels = bind(scenario.model, scenario.simulate(0)).quantities[quantity].labels
    thresholds = labels.get("threshold", ())
    if threshold is None and len(thresholds) > 1:
        raise InputError(
            f"Give the {option('threshold')} for {quantity}: one of {listing(thresholds, 30)}."
        )
    if threshold is None:
        return quantity, ""
    if not thresholds:
        raise InputError(f"{quantity} has no threshold.")
    require_choice("threshold", as_text(threshold), thresholds)
    return quantity, (", " if len(labels) > 1 else "") + as_text(threshold)


def _widths(study: Study, ending: str) -> dict[str, float]:
    table = study.estimates.dropna(subset=["lower", "upper"])
    table = table[[label.endswith(ending) for label in table["label"]]] if len(table) else table
    widths = (table["upper"] - table["lower"]).astype(float).groupby(table["replicate"]).mean()
    warned = study.fit_warnings["code"]
    unconverged = study.fit_warnings["replicate"][warned.isin(_UNCONVERGED)].nunique()
    return {
        "ratings": len(study.ratings(0)),
        "width": widths.mean(),
        "width_error": widths.sem(),
        "width_80": widths.quantile(0.8),
        "coverage": holds_truth(table).mean(),
        "intervals": len(widths),
        "failed": len(study.failures),
        "unidentified": (warned == "not-identified").any(),
        "unconverged": unconverged > _MANY_UNCONVERGED * len(widths),
    }


def _smallest(table: pd.DataFrame, wanted: float | None) -> pd.DataFrame:
    """The smallest design that reaches the width.

    Between two sizes, the log of the width is taken as linear in the log of the subjects.
    """
    rows = []
    for (share, raters), part in table.groupby(["verified", "raters"]):
        sizes, widths = part.index.get_level_values("subjects"), part["width"].to_numpy()
        if wanted is None or widths[-1] > wanted:
            continue
        needed, width = sizes[0], widths[0]
        if len(too_wide := np.flatnonzero(widths > wanted)):
            pair = [too_wide[-1] + 1, too_wide[-1]]
            logs = np.log([wanted]), np.log(widths[pair]), np.log(sizes[pair])
            needed, width = int(np.ceil(np.exp(np.interp(*logs)[0]) - 1e-9)), wanted
        rows.append(
            (share, needed, raters, round(needed * part["ratings"].iloc[-1] / sizes[-1]), width)
        )
    found = pd.DataFrame(rows, columns=["verified", "subjects", "raters", "ratings", "width"])
    best = found.sort_values(["verified", "ratings", "raters"]).drop_duplicates("verified")
    return best.set_index("verified")


def _notices(
    table: pd.DataFrame, usable: pd.Series, causes: list[str], ci_prob: float
) -> list[Notice]:
    def among(chosen: pd.Series) -> str:
        designs = [f"{n:,} x {j} with {100 * v:g}% verified" for v, j, n in table.index[chosen]]
        return f"At {listing(designs, 4)}"

    notices = []
    if causes:
        message = f"{len(causes):,} fits failed. The commonest cause: {pd.Series(causes).mode()[0]}"
        notices.append(Notice("failed-fits", message))
    if not usable.all():
        message = (
            f"{among(~usable)}, over a tenth of the studies gave no interval, so no such design is "
            "recommended. nuts and map give intervals where ml is on a boundary."
        )
        notices.append(Notice("few-intervals", message))
    if table["unidentified"].any():
        message = (
            f"{among(table['unidentified'])}, the ratings cannot identify the model and the width "
            "is the priors', so no such design is recommended. Add raters, "
            "or verify some subjects."
        )
        notices.append(Notice("not-identified", message))
    if table["unconverged"].any():
        message = (
            f"{among(table['unconverged'])}, over a tenth of the fits stopped short of the maximum "
            "or had chains in different solutions. They are counted in the width, which may "
            "therefore be wrong, and a real study of that design may be as hard to fit."
        )
        notices.append(Notice("not-converged", message))
    if (poor := table["coverage"] < _POOR_COVERAGE * ci_prob / 0.95).any():
        message = (
            f"{among(poor)}, as few as {table['coverage'].min():.0%} of the intervals held the "
            "truth, so their width flatters the design."
        )
        notices.append(Notice("poor-coverage", message))
    return notices


def _plot_widths(table: pd.DataFrame, quantity: str, width: float | None, title: str) -> "Figure":
    """Draw the widths in `Plan.table` against the number of subjects."""
    table = table.reset_index()
    shares, sizes = table["verified"].unique(), table["subjects"].unique()
    figure = new_figure(max(6.5, 3.6 * len(shares)), 4.4)
    panels = figure.subplots(1, len(shares), sharey=True, squeeze=False)[0]
    for axes, share in zip(panels, shares, strict=True):
        for i, (raters, part) in enumerate(table[table["verified"] == share].groupby("raters")):
            axes.errorbar(
                part["subjects"],
                part["width"],
                2 * part["width_error"],
                color=COLOURS[i % len(COLOURS)],
                marker=MARKERS[i % len(MARKERS)],
                linestyle=DASHES[i % len(DASHES)],
                label=f"{raters} raters",
            )
        if width:
            axes.axhline(width, color="0.5", linewidth=1, label="wanted")
        axes.set(xscale="log", xlabel="Subjects", title=f"{100 * share:g}% verified")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.minorticks_off()
    panels[0].set_ylim(bottom=0)
    panels[0].set_ylabel(f"Expected width for {quantity}")
    panels[-1].legend(frameon=False)
    return captioned(figure, f"{title}. Bars are two Monte-Carlo errors.")
