"""Zhang, Chen and Albert (2012), web appendix: raters judged against a panel of four experts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax, xlogy
from scipy.stats import norm, poisson_binom

from raterlens.common.arrays import BoolArray
from raterlens.data.rearranging import select_ratings
from raterlens.likelihood import mixture
from raterlens.models.experts.model import ExpertPanelModel
from raterlens.models.experts.reference import count_chances, fit_reference
from raterlens.results.fit import Fit
from raterlens.studies.papers.crossed_truth import EFFECTS, with_matrix
from raterlens.studies.papers.exhibit import (
    Effort,
    Entry,
    Exhibit,
    Parts,
    choice_entry,
    mean_entry,
    tabled,
)
from raterlens.studies.replicate import Recipe
from raterlens.studies.result import Study
from raterlens.studies.running import make_recipe
from raterlens.studies.scenario import Scenario

# The mean and spread of sensitivity, specificity and prevalence, by the working effects.
MEANS = {
    ("S.1", "", 5): {
        "normal": [(0.82, 0.052), (0.81, 0.043), (0.76, 0.053)],
        "mixture": [(0.88, 0.052), (0.86, 0.057), (0.69, 0.058)],
    },
    ("S.1", "", 10): {
        "normal": [(0.81, 0.061), (0.81, 0.055), (0.78, 0.044)],
        "mixture": [(0.88, 0.066), (0.87, 0.068), (0.7, 0.05)],
    },
    ("S.2", "80% seen", 5): {
        "normal": [(0.86, 0.059), (0.86, 0.049), (0.72, 0.051)],
        "mixture": [(0.88, 0.054), (0.87, 0.052), (0.69, 0.05)],
    },
    ("S.2", "80% seen", 10): {
        "normal": [(0.87, 0.061), (0.86, 0.058), (0.71, 0.054)],
        "mixture": [(0.88, 0.06), (0.87, 0.057), (0.7, 0.048)],
    },
    ("S.2", "50% seen", 5): {
        "normal": [(0.87, 0.05), (0.86, 0.051), (0.71, 0.042)],
        "mixture": [(0.88, 0.055), (0.87, 0.057), (0.7, 0.051)],
    },
    ("S.2", "50% seen", 10): {
        "normal": [(0.87, 0.054), (0.85, 0.062), (0.71, 0.044)],
        "mixture": [(0.88, 0.061), (0.87, 0.054), (0.7, 0.053)],
    },
    ("S.2", "20% seen", 5): {
        "normal": [(0.82, 0.063), (0.81, 0.061), (0.76, 0.046)],
        "mixture": [(0.88, 0.053), (0.87, 0.059), (0.7, 0.05)],
    },
    ("S.2", "20% seen", 10): {
        "normal": [(0.83, 0.068), (0.84, 0.067), (0.75, 0.063)],
        "mixture": [(0.88, 0.052), (0.87, 0.056), (0.7, 0.052)],
    },
    ("S.3", "right reference", 5): {
        "normal": [(0.87, 0.057), (0.87, 0.067), (0.7, 0.053)],
        "mixture": [(0.88, 0.052), (0.87, 0.065), (0.7, 0.056)],
    },
    ("S.3", "right reference", 10): {
        "normal": [(0.88, 0.064), (0.88, 0.051), (0.7, 0.057)],
        "mixture": [(0.88, 0.052), (0.87, 0.05), (0.7, 0.049)],
    },
    ("S.3", "wrong reference", 5): {
        "normal": [(0.88, 0.063), (0.86, 0.058), (0.71, 0.045)],
        "mixture": [(0.88, 0.056), (0.87, 0.059), (0.7, 0.047)],
    },
    ("S.3", "wrong reference", 10): {
        "normal": [(0.87, 0.055), (0.87, 0.056), (0.69, 0.053)],
        "mixture": [(0.88, 0.057), (0.87, 0.05), (0.7, 0.041)],
    },
    ("S.4", "", 5): {
        "normal": [(0.88, 0.063), (0.87, 0.056), (0.7, 0.053)],
        "mixture": [(0.88, 0.061), (0.87, 0.064), (0.7, 0.058)],
    },
    ("S.4", "", 10): {
        "normal": [(0.87, 0.055), (0.87, 0.054), (0.7, 0.052)],
        "mixture": [(0.88, 0.059), (0.87, 0.051), (0.7, 0.049)],
    },
    ("S.5", "", 5): {
        "normal": [(0.88, 0.057), (0.86, 0.053), (0.7, 0.058)],
        "mixture": [(0.88, 0.063), (0.87, 0.063), (0.7, 0.056)],
    },
    ("S.5", "", 10): {
        "normal": [(0.88, 0.051), (0.87, 0.061), (0.69, 0.054)],
        "mixture": [(0.88, 0.053), (0.86, 0.065), (0.7, 0.059)],
    },
}

# How often the true model is picked.
PICKED = {
    ("S.1", "", 5): 0.59,
    ("S.1", "", 10): 0.53,
    ("S.2", "80% seen", 5): 0.88,
    ("S.2", "80% seen", 10): 0.87,
    ("S.2", "50% seen", 5): 0.85,
    ("S.2", "50% seen", 10): 0.89,
    ("S.2", "20% seen", 5): 0.62,
    ("S.2", "20% seen", 10): 0.59,
    ("S.3", "right reference", 5): 0.94,
    ("S.3", "right reference", 10): 0.95,
    ("S.3", "wrong reference", 5): 0.91,
    ("S.3", "wrong reference", 10): 0.91,
    ("S.4", "", 5): 0.92,
    ("S.4", "", 10): 0.95,
    ("S.5", "", 5): 0.92,
    ("S.5", "", 10): 0.93,
}
_REPLICATES = 50, 200  # the appendix gives no number
_SUBJECTS, _RATERS = 100, (5, 10)
_MATRIX, _EXPERTS_MATRIX = [[0.87, 0.13], [0.12, 0.88]], [[0.95, 0.05], [0.05, 0.95]]
_MIXTURE = 0.5, 0.5
_TRUE = ExpertPanelModel(
    experts=["E1", "E2", "E3", "E4"], subject_effect="mixture", rater_effect="mixture"
)
_COLUMNS = {"sensitivity": "2", "specificity": "2", "prevalence": "1"}
NAME = "ic_hq_paper"
_EFFECTS = np.linspace(-7, 7, 561)


def table_s1(effort: Effort) -> Exhibit:
    others, experts = (_parameters(matrix)["cutpoints"] for matrix in (_MATRIX, _EXPERTS_MATRIX))
    cutpoints = np.stack([others, experts], axis=1)
    entries = _entries(effort, "S.1", "", replace(_TRUE, joint=True), cutpoints=cutpoints)
    return tabled(
        "Zhang's Table S.1: experts and others in one crossed model",
        f"{effort.count(*_REPLICATES):,} simulated studies each, fitted by ml from the "
        "experts' majority. The truth is "
        "sensitivity 0.88, specificity 0.87 and prevalence 0.7, with mixed effects. The paper "
        f"leaves out the rest: we take {_SUBJECTS} subjects, scales of 1 for subjects and 0.5 for "
        "raters, mixtures with weight 0.5 and spread 0.5, and experts who are right 95% of the "
        "time. The last columns are how often a criterion picks the mixture.",
        entries,
    )


def table_s2(effort: Effort) -> Exhibit:
    entries: list[Entry] = []
    for percent in (80, 50, 20):
        unseen = np.arange(_SUBJECTS)[:, None] >= _SUBJECTS * percent // 100
        entries += _entries(effort, "S.2", f"{percent}% seen", _TRUE, absent=unseen.repeat(4, 1))
    title = "Zhang's Table S.2: the experts see some of the subjects"
    return tabled(
        title, "As for Table S.1, but the experts' count follows the default reference.", entries
    )


def table_s3(effort: Effort) -> Exhibit:
    subject = np.arange(_SUBJECTS)[:, None]
    absent = (subject < _SUBJECTS // 5) & (subject % 4 == np.arange(4))
    wrong = replace(_TRUE, reference=(-4.5, 0.1, 0.1))
    return tabled(
        "Zhang's Table S.3: a fifth of the subjects lack one expert's call",
        "The missing calls are summed out, where the paper imputes them. The wrong reference has "
        "g2 = 0.1 for 0.2.",
        [
            *_entries(effort, "S.3", "right reference", _TRUE, absent=absent),
            *_entries(effort, "S.3", "wrong reference", wrong, absent=absent),
        ],
    )


def table_s4(effort: Effort) -> Exhibit:
    accuracies = (0.98, 0.98, 0.93, 0.93)
    counts = poisson_binom(accuracies).pmf(range(5))
    pairs = [(right, right) for right in accuracies]
    return tabled(
        "Zhang's Table S.4: experts who are not exchangeable",
        "Two experts are right 98% of the time and two 93%. The reference is the one that best "
        "fits their count.",
        _entries(effort, "S.4", "", _fitted_to(counts), expert_accuracy=pairs),
    )


def table_s5(effort: Effort) -> Exhibit:
    pull, effects = 0.5, np.linspace(-6, 6, 241)
    odds = np.tile(count_chances(_TRUE)[1], (len(effects), 1))
    odds[:, -1] *= np.exp(pull * effects)
    counts = mixture.density(np.array(_MIXTURE), effects) @ (odds / odds.sum(axis=1)[:, None])
    return tabled(
        "Zhang's Table S.5: the experts share the subject effect",
        "The effect moves the log odds of the experts' count by 0.5. The reference is the one that "
        "best fits their count, averaged over it.",
        _entries(effort, "S.5", "", _fitted_to(counts), reference_scale=pull),
    )


def false_choices(effort: Effort) -> Exhibit:
    entries: list[Entry] = []
    models = {kind: replace(_TRUE, subject_effect=kind, rater_effect=kind) for kind in EFFECTS}
    parameters = with_matrix(_MATRIX, 1, 0.5, None) | {"prevalence": 0.7}
    for raters in _RATERS:
        scenario = Scenario(models["normal"], parameters, subjects=_SUBJECTS, raters=raters)
        name = f"Zhang, normal effects, {raters} raters"
        study = effort.study(name, _recipe(scenario, models), effort.count(*_REPLICATES))
        entries += _choices(f"{raters} raters", np.nan, study)
    return tabled(
        "How often the mixture is picked when the effects are normal",
        f"{effort.count(*_REPLICATES):,} simulated studies each; the paper has no such table. As "
        "for Table S.2 with every subject seen, but every choice of the mixture is wrong.",
        entries,
    )


def _parameters(matrix: list[list[float]]) -> dict[str, Any]:
    return with_matrix(matrix, 1, 0.5, _MIXTURE) | {"prevalence": 0.7}


def _fitted_to(counts: Sequence[float]) -> ExpertPanelModel:
    return replace(_TRUE, reference=np.round(fit_reference(counts), 4).tolist())


def _entries(
    effort: Effort,
    table: str,
    case: str,
    working: ExpertPanelModel,
    absent: BoolArray | None = None,
    **departure: Any,
) -> Iterator[Entry]:
    """`absent` marks the experts' missing calls, by (subject, expert)."""
    parameters = _parameters(_MATRIX) | departure
    true = replace(_TRUE, joint=working.joint)
    models = {kind: replace(working, subject_effect=kind, rater_effect=kind) for kind in EFFECTS}
    for raters in _RATERS:
        like = true.simulate(parameters, subjects=_SUBJECTS, raters=raters, seed=0)
        if absent is not None:
            missing = np.pad(absent, [(0, 0), (0, raters)])[like.codes.subject, like.codes.rater]
            like = select_ratings(like, np.flatnonzero(~missing))
        name = ", ".join(filter(None, [case, f"{raters} raters"]))
        recipe = _recipe(Scenario(true, parameters, like=like), models)
        study = effort.study(f"Zhang {table}, {name}", recipe, effort.count(*_REPLICATES))
        for kind, figures in MEANS[table, case, raters].items():
            for (quantity, label), pair in zip(_COLUMNS.items(), figures, strict=True):
                yield mean_entry(f"{name}, {kind}", quantity, pair, study, kind, quantity, label)
        row, share = f"{name}, mixture", PICKED[table, case, raters]
        yield from _choices(row, share, study)


def _recipe(scenario: Scenario, models: dict[str, ExpertPanelModel]) -> Recipe:
    """The one start is the experts' majority."""
    return replace(make_recipe(scenario, models, options={"starts": 1}), criteria=papers_criterion)


def _choices(row: str, printed_share: float, study: Study) -> Iterator[Entry]:
    yield choice_entry(row, "IC(H(0),Q), the paper's", printed_share, study, NAME, "mixture")
    yield choice_entry(row, "ours", np.nan, study, "ic_hq", "mixture")
    yield choice_entry(row, "AIC", np.nan, study, "aic", "mixture")


PARTS: Parts = {
    "table-s1": table_s1,
    "table-s2": table_s2,
    "table-s3": table_s3,
    "table-s4": table_s4,
    "table-s5": table_s5,
    "false-choices": false_choices,
}


def papers_criterion(fit: Fit) -> dict[str, float]:
    assert fit.ic_hq is not None
    constant = -2 * fit.internals.bound.log_constants().sum()
    return {NAME: fit.ic_hq + constant - 2 * distances_from_normal(fit).sum()}


def distances_from_normal(fit: Fit) -> np.ndarray:
    """By subject, the Kullback-Leibler divergence of its effect's posterior from that normal."""
    bound, values = fit.internals.bound, fit.parameters
    design, terms = bound.design, bound.terms(values)
    _, means, spread = mixture.components(values.get("subject_mixture"))
    scores = (_EFFECTS - np.tile(means, 2)[:, None]) / spread  # (class and component, node)

    rated = np.flatnonzero(design.cells >= 0)
    cells = design.cells[rated]
    margin = terms.location[:, cells] - terms.cutpoints[:, design.cutpoint_sets[cells], 0]
    scale = np.broadcast_to(terms.subject_scale, terms.location.shape)[:, cells]
    latent = margin.T[..., None] + scale.T[..., None] * scores
    joint = np.log(terms.prevalence.clip(1e-300)) + design.class_evidence(bound.observed)
    joint = joint[..., None] - scores**2 / 2
    np.add.at(
        joint,
        design.subjects[rated],
        log_ndtr((2 * bound.observed[rated, None, None] - 1) * latent),
    )

    weights, step = softmax(logsumexp(joint, axis=1), axis=1), _EFFECTS[1] - _EFFECTS[0]
    variance = (weights @ _EFFECTS**2 - (weights @ _EFFECTS) ** 2).clip(step**2 / 12)
    entropy = -xlogy(weights, weights / step).sum(axis=1)
    return (norm.entropy(scale=np.sqrt(variance)) - entropy).clip(0)
