"""Albert (2007): what the wrong dependence does to the AUC, and the Holmquist slides."""

from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from raterlens.datasets import load
from raterlens.diagnostics.checks.predictive import check
from raterlens.diagnostics.plots.roc import plot_roc
from raterlens.diagnostics.plots.style import COLOURS, captioned, new_figure
from raterlens.inference.fitting import fit_quietly
from raterlens.models.roc.model import RocModel
from raterlens.results.estimates import Request
from raterlens.results.fit import Fit
from raterlens.studies.asymptotic import asymptotic_bias
from raterlens.studies.papers.exhibit import (
    Effort,
    Entry,
    Exhibit,
    Parts,
    choice_entry,
    mean_entry,
    tabled,
)
from raterlens.studies.result import Study
from raterlens.studies.running import make_recipe
from raterlens.studies.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_REPLICATES = 200, 1000
_WORKING = ("gaussian", "finite-mixture")
_DISEASED = [-1.5, -1.1, -0.6, -0.1]
_MENDED_D = np.array([[1.1, 2.7, 4.3, 5.9], [-1.65, -0.65, 0.35, 1.35]])

# By the letters of Table 1.
_GAUSSIAN: dict[str, dict[str, Any]] = {
    "A": {"cutpoints": [[1.0, 2.9, 4.8, 6.7], _DISEASED], "subject_scale": 1},
    "B": {
        "cutpoints": [[2.25, 3.75, 5.25, 6.75], [-2.25, -1.75, -1.25, -0.75]],
        "subject_scale": 2,
    },
    "C": {"cutpoints": _MENDED_D * np.sqrt(2 / 5), "subject_scale": 1},
    "D": {"cutpoints": _MENDED_D, "subject_scale": 2},
}
_SIMULATED: dict[str, tuple[str, dict[str, Any]]] = {
    "A": ("gaussian", _GAUSSIAN["A"]),
    "B": ("gaussian", _GAUSSIAN["C"]),
    "C": ("finite-mixture", {"cutpoints": [[0, 0.5, 1, 1.5], _DISEASED], "certain_share": 0.2}),
    "D": (
        "finite-mixture",
        {"cutpoints": [[-0.75, -0.25, 0.25, 0.75], _DISEASED], "certain_share": 0.2},
    ),
}
_LIMIT_COLUMNS = ("true AUC", "limit of AUC", "logL, true", "logL, working")
_TABLE_1 = {
    ("A", 0.2): (0.90, 0.933, -3.1829, -3.3714),
    ("A", 0.5): (0.90, 0.932, -4.0387, -4.2053),
    ("B", 0.2): (0.90, 0.960, -2.4721, -2.8142),
    ("B", 0.5): (0.90, 0.968, -3.1708, -3.5052),
    ("C", 0.2): (0.80, 0.862, -3.8941, -3.9661),
    ("C", 0.5): (0.80, 0.888, -4.5877, -4.7286),
    ("D", 0.2): (0.80, 0.939, -3.3962, -3.7715),
    ("D", 0.5): (0.80, 0.955, -4.1361, -4.5843),
}
_TABLE_2 = {
    (0.1, 0.1): (0.848, 0.707, -4.3301, -4.3604),
    (0.01, 0.01): (0.822, 0.802, -4.2689, -4.2710),
    (0.4, 0.4): (0.920, 0.802, -3.9189, -3.9543),
    (0.01, 0.2): (0.848, 0.621, -4.2875, -4.2925),
    (0.2, 0.01): (0.853, 0.727, -4.2736, -4.3155),
    (0.2, 0.2): (0.874, 0.677, -4.2814, -4.3218),
}
# The true AUC; the mean and spread under each working model; how often gaussian fits better.
_TABLE_3 = {
    ("A", 150): (0.9, (0.90, 0.028), (0.69, 0.27), 0.998),
    ("A", 500): (0.9, (0.90, 0.011), (0.70, 0.26), 1),
    ("B", 150): (0.8, (0.80, 0.04), (0.77, 0.22), 1),
    ("B", 500): (0.8, (0.80, 0.02), (0.78, 0.21), 1),
    ("C", 150): (0.9, (0.72, 0.16), (0.90, 0.02), 0.022),
    ("C", 500): (0.9, (0.73, 0.17), (0.90, 0.01), 0.001),
    ("D", 150): (0.8, (0.58, 0.06), (0.77, 0.10), 0.098),
    ("D", 500): (0.8, (0.55, 0.04), (0.80, 0.02), 0.004),
}
_BOOTSTRAP = 200, 800

# The raters' AUCs and standard errors in hundredths, and the log-likelihood.
_TABLE_4 = {
    ("shift", "independent"): ((96, 94, 91, 92, 92, 91, 96), (1, 2, 2, 2, 2, 2, 1), -836.02),
    ("shift", "gaussian"): ((74, 76, 72, 84, 68, 76, 83), (7, 5, 6, 6, 5, 8, 4), -711.37),
    ("shift", "finite-mixture"): ((96, 92, 91, 92, 91, 91, 95), (1, 3, 2, 2, 2, 2, 2), -798.68),
    ("free", "independent"): ((94, 92, 90, 93, 95, 86, 99), (2, 3, 4, 3, 2, 3, 1), -779.23),
    ("free", "gaussian"): ((87, 83, 89, 99, 86, 79, 95), (4, 5, 4, 1, 5, 5, 4), -660.02),
    ("free", "finite-mixture"): ((94, 89, 90, 94, 93, 85, 100), (2, 3, 4, 3, 2, 3, 1), -740.48),
}


def table_1(effort: Effort) -> Exhibit:
    entries = []
    for (name, prevalence), printed in _TABLE_1.items():
        scenario = _scenario("gaussian", _GAUSSIAN[name], prevalence, raters=4)
        entries += _limits(f"{name}, prevalence {prevalence}", printed, scenario, "independent")
    return tabled(
        "Albert's Table 1: independence assumed of gaussian dependence",
        "Exact sums over the 625 patterns of four raters; logL is a subject's expected "
        "log-likelihood. D has the class 1 cutpoints -1.65, -0.65, 0.35, 1.35. C's printed "
        "cutpoints are not increasing, so it has D's ROC curve with a subject scale of 1.",
        entries,
    )


def table_2(effort: Effort) -> Exhibit:
    entries = []
    parameters = {"cutpoints": [[0.5, 1.5, 2, 3], [-4, -2, -1, 0]], "subject_scale": 2}
    for shares, printed in _TABLE_2.items():
        scenario = _scenario("combined", parameters | {"certain_share": shares}, 0.2, raters=4)
        entries += _limits("eta {} and {}".format(*shares), printed, scenario, "gaussian")
    return tabled(
        "Albert's Table 2: gaussian dependence assumed of combined",
        "Exact sums as for Table 1, from the printed parameters.",
        entries,
    )


def table_3(effort: Effort) -> Exhibit:
    entries = []
    for (name, subjects), (truth, *printed, share) in _TABLE_3.items():
        study, row = _study(effort, name, subjects, 0.2), f"{name}, {subjects} subjects"
        entries.append(Entry(row, "true AUC", truth, study._recipe.scenario._truths()["auc"]["1"]))
        for model, figures in zip(_WORKING, printed, strict=True):
            entries.append(mean_entry(row, f"AUC, {model}", figures, study, model, "auc", "1"))
        entries.append(
            choice_entry(row, "gaussian fits better", share, study, "log_likelihood", "gaussian")
        )
    return tabled(
        "Albert's Table 3: the AUC under the right and the wrong dependence",
        f"{effort.count(*_REPLICATES):,} simulated studies of seven raters each, fitted by ml. A "
        "and B are gaussian, and C and D finite-mixture. B is the C of Table 1.",
        entries,
    )


def figure_1(effort: Effort) -> Exhibit:
    studies = {
        f"{subjects} subjects, prevalence {prevalence}": _study(effort, "D", subjects, prevalence)
        for subjects, prevalence in ((150, 0.2), (500, 0.2), (150, 0.5))
    }
    method = (
        f"The finite-mixture model's AUC in {effort.count(*_REPLICATES):,} simulated studies of "
        "scenario D. The line is the truth."
    )
    title = "Albert's Figure 1: estimates of the AUC in small studies"
    return Exhibit(title, method, draw=partial(_histograms, studies, method))


def _scenario(
    dependence: str, parameters: dict[str, Any], prevalence: float, **design: Any
) -> Scenario:
    model = RocModel(raters="common", dependence=dependence)
    return Scenario(model, parameters | {"prevalence": prevalence}, **design)


def _limits(row: str, printed: tuple[float, ...], scenario: Scenario, working: str) -> list[Entry]:
    found = asymptotic_bias(scenario, RocModel(raters="common", dependence=working))
    auc = found.table.loc[("auc", "1")]
    ours = auc["truth"], auc["limit"], found.true_log_likelihood, found.log_likelihood
    return [Entry(row, *cell) for cell in zip(_LIMIT_COLUMNS, printed, ours, strict=True)]


def _study(effort: Effort, name: str, subjects: int, prevalence: float) -> Study:
    scenario = _scenario(*_SIMULATED[name], prevalence, subjects=subjects, raters=7)
    working = [RocModel(raters="common", dependence=kind) for kind in _WORKING]
    recipe = make_recipe(scenario, working, quantities=["auc"], options={"starts": 12})
    label = f"Albert {name}, {subjects} subjects, prevalence {prevalence}"
    return effort.study(label, recipe, effort.count(*_REPLICATES))


def _histograms(studies: dict[str, Study], caption: str) -> "Figure":
    figure = new_figure(10, 3.6)
    panels = figure.subplots(1, len(studies), sharex=True)
    for axes, (title, study) in zip(panels, studies.items(), strict=True):
        found = study.estimates.query("model == 'finite-mixture' and label == '1'")
        low = min(0.5, found["estimate"].min())
        axes.hist(found["estimate"], np.linspace(low, 1, 51), color=COLOURS[0])
        axes.axvline(found["truth"].mean(), color="black", linewidth=1)
        axes.set(title=title, xlabel="Estimated AUC")
    panels[0].set_ylabel("Studies")
    return captioned(figure, caption)


PARTS: Parts = {"table-1": table_1, "table-2": table_2, "table-3": table_3, "figure-1": figure_1}


def table_4(effort: Effort) -> Exhibit:
    entries, count = [], effort.count(*_BOOTSTRAP)
    for form, (aucs, errors, log_likelihood) in _TABLE_4.items():
        request = Request(
            "ml", effort.seed, bootstrap=count, progress=effort.progress, scheduler=effort.scheduler
        )
        fit, row = _fit(*form, request), ", ".join(form)
        for found, auc, error in zip(fit.summary("auc").itertuples(), aucs, errors, strict=True):
            entries.append(
                Entry(row, found.Index, auc / 100, found.estimate, error / 100, found.sd)
            )
        entries.append(Entry(row, "logL", log_likelihood, fit.log_likelihood or np.nan))
    return tabled(
        "Albert's Table 4: each pathologist's AUC on the Holmquist slides",
        f"By ml, with accurate integration. Standard errors are from {count:,} bootstrap "
        f"replicates, so each is uncertain by about {(2 * count) ** -0.5:.0%} of itself. "
        "The gaussian fits have several peaks that disagree, and these are the best found.",
        entries,
    )


def figure_2(effort: Effort) -> Exhibit:
    return Exhibit(
        "Albert's Figure 2: the pathologists' ROC curves",
        "Free raters and gaussian dependence, at the best peak found.",
        draw=partial(plot_roc, _fit("free", "gaussian", Request("ml", effort.seed))),
    )


def _correlations(number: int, dependence: str, effort: Effort) -> Exhibit:
    checks = check(_fit("free", dependence, Request("ml", effort.seed)), progress=False)
    return Exhibit(
        f"Albert's Figure {number}: observed and expected correlations, {dependence}",
        "Free raters. The expected correlations and their bands are simulated from the estimate.",
        draw=checks["correlation"].plot,
    )


@cache
def _fit(raters: str, dependence: str, request: Request) -> Fit:
    model = RocModel(raters=raters, dependence=dependence)
    return fit_quietly(model, load("holmquist"), request)


SLIDE_PARTS: Parts = {
    "table-4": table_4,
    "figure-2": figure_2,
    "figure-3": partial(_correlations, 3, "independent"),
    "figure-4": partial(_correlations, 4, "gaussian"),
}
