"""Xie, Chen and Albert (2013), section 4: five stages, under normal and mixed effects."""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.diagnostics.plots.style import COLOURS, DASHES, captioned, new_figure
from raterlens.inference.fitting import fit_quietly
from raterlens.likelihood import mixture
from raterlens.models.staging import StagingModel
from raterlens.results.request import Request
from raterlens.studies.papers import xie_printed as printed
from raterlens.studies.papers.crossed_truth import EFFECTS, with_matrix
from raterlens.studies.papers.effort import Effort, Parts
from raterlens.studies.papers.exhibit import Exhibit, choice_entry, mean_entry, tabled
from raterlens.studies.result import Study
from raterlens.studies.running import make_recipe
from raterlens.studies.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPLICATES = 50, 200
_SCALE, _SPREAD = 0.5, 0.5
_STARTS = 4
_WEIGHTS = (0, 0.25, 0.5)
_MODELS = {kind: StagingModel(subject_effect=kind, rater_effect=kind) for kind in EFFECTS}


def table_3(effort: Effort) -> Exhibit:
    entries = []
    for weight, kind in product(_WEIGHTS, EFFECTS):
        study, row = _study(effort, weight), f"lambda {weight}, {kind}"
        for d, figures in enumerate(printed.PREVALENCES[weight, kind]):
            entries.append(
                mean_entry(row, f"class {d}", figures, study, kind, "prevalence", str(d))
            )
        figures, key = printed.CORRECT[weight, kind], (kind, "correct_classification", "")
        entries.append(mean_entry(row, "correct stage", figures, study, *key))
        if (kind == "mixture") == (weight > 0):
            entries.append(choice_entry(row, "picked", printed.PICKED[weight], study, "aic", kind))
    return tabled(
        "Xie's Table 3: prevalences, by the true lambda and the working effects",
        f"{effort.count(*_REPLICATES):,} simulated studies of 100 subjects and 10 raters each, "
        f"fitted by ml from {_STARTS} starts. The paper leaves out the scales and the mixture's "
        f"spread: we take {_SCALE} and {_SPREAD}. The true prevalences are 0.3, 0.25, 0.2, 0.15 "
        "and 0.1, and the chance of a correct stage is 0.454. The last column is how often AIC "
        "picks the true model. Fitted classes are named so that the most ratings are correct.",
        entries,
    )


def table_4(effort: Effort) -> Exhibit:
    entries = []
    for weight, kind, k, d in product(_WEIGHTS, EFFECTS, range(5), range(5)):
        row, figures = f"lambda {weight}, {kind}, level {k}", printed.MATRICES[weight, kind][k][d]
        key = kind, "misclassification", f"{d}, {k}"
        entries.append(mean_entry(row, f"class {d}", figures, _study(effort, weight), *key))
    return tabled("Xie's Table 4: misclassification matrices", "The studies of Table 3.", entries)


def figure_1(effort: Effort) -> Exhibit:
    schedule, traces = "xie" if effort.full else "adaptive", {}
    for kind, weight in zip(EFFECTS, (0, 0.5), strict=True):
        ratings = scenario(weight).simulate(effort.seed)
        for seed in (1, 2):
            request = Request(
                "mcem", seed, starts=_STARTS, schedule=schedule, progress=effort.progress
            )
            traces[kind, seed] = fit_quietly(_MODELS[kind], ratings, request).trace
    method = (
        f"Monte-Carlo EM with the {schedule} schedule on one simulated study of each kind, from "
        "each start under two seeds. The grey line is the truth."
    )
    title = "Xie's Figure 1: convergence of the chance of a correct stage"
    return Exhibit(title, method, draw=partial(_paths, traces, method))


def figure_2(effort: Effort) -> Exhibit:
    method = f"The effects' densities, with mean 0, variance 1 and a spread of {_SPREAD}."
    return Exhibit("Xie's Figure 2: the true effects", method, draw=partial(_densities, method))


def scenario(weight: float) -> Scenario:
    """`weight` is the paper's lambda. Its effects have the opposite sign, so ours is 1 - lambda."""
    shape = (1 - weight, _SPREAD) if weight else None
    parameters = with_matrix(printed.TABLE_2, _SCALE, _SCALE, shape)
    parameters["prevalence"] = printed.TRUE_PREVALENCE
    model = _MODELS["mixture" if weight else "normal"]
    return Scenario(model, parameters, subjects=100, raters=10, levels=range(5))


def _study(effort: Effort, weight: float) -> Study:
    quantities = ["prevalence", "misclassification", "correct_classification"]
    options = {"starts": _STARTS}
    recipe = make_recipe(scenario(weight), _MODELS, quantities=quantities, options=options)
    return effort.study(f"Xie, lambda {weight}", recipe, effort.count(*_REPLICATES))


def _paths(traces: dict[tuple[str, int], pd.DataFrame], caption: str) -> "Figure":
    figure = new_figure(10, 4.4)
    panels = dict(zip(EFFECTS, figure.subplots(1, 2, sharey=True), strict=True))
    truth = np.diag(printed.TABLE_2) @ printed.TRUE_PREVALENCE
    for (kind, seed), trace in traces.items():
        axes = panels[kind]
        for i, (start, path) in enumerate(trace["correct_classification"].groupby("start")):
            style, label = DASHES[seed - 1], f"{start}, seed {seed}"
            axes.plot(path.to_numpy(), style, color=COLOURS[i], label=label)
        axes.axhline(truth, color="0.6", linewidth=1)
        axes.set(title=f"{kind.capitalize()} effects", xlabel="Iteration")
    panels["normal"].set_ylabel("Chance of a correct stage")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return captioned(figure, caption)


def _densities(caption: str) -> "Figure":
    figure, points = new_figure(6.5, 4), np.linspace(-4, 4, 321)
    axes = figure.subplots()
    for i, weight in enumerate(_WEIGHTS):
        densities = mixture.density(np.array([weight, _SPREAD]) if weight else None, points)
        axes.plot(points, densities, DASHES[i], color=COLOURS[i], label=f"lambda {weight}")
    axes.set(xlabel="Standardised effect", ylabel="Density")
    axes.legend(frameon=False)
    return captioned(figure, caption)


PARTS: Parts = {"table-3": table_3, "table-4": table_4, "figure-1": figure_1, "figure-2": figure_2}
