"""Xie, Chen and Albert (2013), section 4: five stages, under normal and mixed effects."""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.diagnostics.plots.style import COLOURS, DASHES, captioned, new_figure
from raterlens.inference.fitting import fit_quietly
from raterlens.likelihood import mixture
from raterlens.models.staging.model import StagingModel
from raterlens.results.estimates import Request
from raterlens.studies.papers.crossed_truth import EFFECTS, with_matrix
from raterlens.studies.papers.exhibit import (
    Effort,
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


TRUE_PREVALENCE = [0.3, 0.25, 0.2, 0.15, 0.1]
# By class, then level.
TABLE_2 = [
    [0.7, 0.2, 0.05, 0.04, 0.01],
    [0.2, 0.55, 0.2, 0.03, 0.02],
    [0.25, 0.46, 0.25, 0.03, 0.01],
    [0.05, 0.28, 0.35, 0.21, 0.11],
    [0.15, 0.1, 0.15, 0.35, 0.25],
]

# Section 4.2, by lambda and the working effects.
PICKED = {0: 0.74, 0.25: 0.73, 0.5: 0.76}
CORRECT = {
    (0, "normal"): (0.466, 0.087),
    (0, "mixture"): (0.472, 0.127),
    (0.25, "normal"): (0.548, 0.095),
    (0.25, "mixture"): (0.466, 0.139),
    (0.5, "normal"): (0.602, 0.105),
    (0.5, "mixture"): (0.464, 0.146),
}

# Table 3, by class.
PREVALENCES = {
    (0, "normal"): [(0.314, 0.1), (0.239, 0.08), (0.223, 0.12), (0.138, 0.03), (0.086, 0.03)],
    (0, "mixture"): [(0.32, 0.12), (0.231, 0.14), (0.228, 0.14), (0.129, 0.07), (0.092, 0.09)],
    (0.25, "normal"): [(0.36, 0.08), (0.205, 0.14), (0.271, 0.08), (0.112, 0.11), (0.052, 0.05)],
    (0.25, "mixture"): [(0.311, 0.1), (0.236, 0.16), (0.221, 0.16), (0.141, 0.14), (0.091, 0.09)],
    (0.5, "normal"): [(0.401, 0.08), (0.179, 0.12), (0.272, 0.08), (0.109, 0.11), (0.039, 0.04)],
    (0.5, "mixture"): [(0.318, 0.18), (0.231, 0.23), (0.216, 0.07), (0.139, 0.13), (0.096, 0.1)],
}

# Table 4, by level, then class.
MATRICES = {
    (0, "normal"): [
        [(0.718, 0.11), (0.178, 0.05), (0.236, 0.1), (0.043, 0.04), (0.143, 0.12)],
        [(0.181, 0.08), (0.532, 0.09), (0.443, 0.06), (0.298, 0.09), (0.093, 0.09)],
        [(0.068, 0.07), (0.212, 0.1), (0.276, 0.05), (0.334, 0.15), (0.167, 0.09)],
        [(0.027, 0.03), (0.036, 0.04), (0.036, 0.04), (0.209, 0.12), (0.335, 0.07)],
        [(0.006, 0.01), (0.042, 0.04), (0.009, 0.01), (0.116, 0.12), (0.262, 0.17)],
    ],
    (0, "mixture"): [
        [(0.726, 0.19), (0.172, 0.12), (0.227, 0.13), (0.038, 0.04), (0.139, 0.14)],
        [(0.175, 0.16), (0.523, 0.12), (0.435, 0.14), (0.306, 0.09), (0.088, 0.09)],
        [(0.072, 0.07), (0.226, 0.13), (0.286, 0.07), (0.329, 0.17), (0.175, 0.15)],
        [(0.02, 0.02), (0.042, 0.04), (0.042, 0.04), (0.219, 0.16), (0.327, 0.08)],
        [(0.007, 0.01), (0.037, 0.04), (0.01, 0.01), (0.108, 0.11), (0.271, 0.18)],
    ],
    (0.25, "normal"): [
        [(0.781, 0.12), (0.151, 0.08), (0.212, 0.16), (0.032, 0.03), (0.099, 0.1)],
        [(0.132, 0.08), (0.633, 0.11), (0.428, 0.09), (0.321, 0.11), (0.072, 0.07)],
        [(0.073, 0.07), (0.15, 0.14), (0.322, 0.13), (0.305, 0.11), (0.191, 0.14)],
        [(0.011, 0.01), (0.05, 0.05), (0.036, 0.04), (0.295, 0.14), (0.312, 0.08)],
        [(0.003, 0.0), (0.016, 0.02), (0.002, 0.0), (0.047, 0.05), (0.326, 0.17)],
    ],
    (0.25, "mixture"): [
        [(0.721, 0.13), (0.173, 0.16), (0.231, 0.17), (0.041, 0.04), (0.167, 0.17)],
        [(0.171, 0.17), (0.539, 0.13), (0.441, 0.13), (0.296, 0.13), (0.091, 0.09)],
        [(0.063, 0.06), (0.218, 0.14), (0.272, 0.17), (0.332, 0.18), (0.174, 0.14)],
        [(0.022, 0.02), (0.04, 0.04), (0.033, 0.03), (0.23, 0.18), (0.331, 0.13)],
        [(0.023, 0.02), (0.03, 0.03), (0.023, 0.02), (0.101, 0.1), (0.237, 0.21)],
    ],
    (0.5, "normal"): [
        [(0.802, 0.1), (0.122, 0.1), (0.156, 0.16), (0.028, 0.03), (0.046, 0.05)],
        [(0.096, 0.06), (0.681, 0.13), (0.403, 0.07), (0.322, 0.11), (0.054, 0.05)],
        [(0.079, 0.08), (0.129, 0.13), (0.394, 0.11), (0.271, 0.09), (0.213, 0.14)],
        [(0.011, 0.01), (0.053, 0.05), (0.036, 0.04), (0.336, 0.14), (0.306, 0.06)],
        [(0.012, 0.01), (0.015, 0.01), (0.011, 0.01), (0.043, 0.04), (0.381, 0.15)],
    ],
    (0.5, "mixture"): [
        [(0.719, 0.19), (0.175, 0.11), (0.236, 0.24), (0.032, 0.03), (0.171, 0.17)],
        [(0.168, 0.17), (0.531, 0.15), (0.438, 0.13), (0.335, 0.15), (0.103, 0.1)],
        [(0.067, 0.07), (0.183, 0.16), (0.268, 0.2), (0.278, 0.18), (0.169, 0.17)],
        [(0.024, 0.02), (0.037, 0.04), (0.039, 0.04), (0.236, 0.17), (0.326, 0.08)],
        [(0.022, 0.02), (0.074, 0.07), (0.019, 0.02), (0.119, 0.12), (0.231, 0.23)],
    ],
}
_REPLICATES = 50, 200
_SCALE, _SPREAD = 0.5, 0.5
_STARTS = 4
_WEIGHTS = (0, 0.25, 0.5)
_MODELS = {kind: StagingModel(subject_effect=kind, rater_effect=kind) for kind in EFFECTS}


def table_3(effort: Effort) -> Exhibit:
    entries = []
    for weight, kind in product(_WEIGHTS, EFFECTS):
        study, row = _study(effort, weight), f"lambda {weight}, {kind}"
        for d, figures in enumerate(PREVALENCES[weight, kind]):
            entries.append(
                mean_entry(row, f"class {d}", figures, study, kind, "prevalence", str(d))
            )
        figures, key = CORRECT[weight, kind], (kind, "correct_classification", "")
        entries.append(mean_entry(row, "correct stage", figures, study, *key))
        if (kind == "mixture") == (weight > 0):
            entries.append(choice_entry(row, "picked", PICKED[weight], study, "aic", kind))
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
        row, figures = f"lambda {weight}, {kind}, level {k}", MATRICES[weight, kind][k][d]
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
    """A scenario of Xie's. `weight` is the paper's lambda; with our sign, it is 1 - lambda."""
    shape = (1 - weight, _SPREAD) if weight else None
    parameters = with_matrix(TABLE_2, _SCALE, _SCALE, shape)
    parameters["prevalence"] = TRUE_PREVALENCE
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
    truth = np.diag(TABLE_2) @ TRUE_PREVALENCE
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
