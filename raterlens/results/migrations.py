"""All that a fit of an earlier format needs in order to open with the figures that it had."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, logit

from raterlens.common.arrays import FloatArray, Values
from raterlens.models.accuracy.chances import SubjectChances, chance_of_disease
from raterlens.models.accuracy.quantities import mixture_of
from raterlens.models.accuracy.severity import class_moments
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.model import Model, bind_as_fitted, with_priors
from raterlens.models.parts.effects import POOLED
from raterlens.models.parts.prevalence import fixed_prevalence
from raterlens.models.staging.model import StagingModel
from raterlens.results.estimates import DELTA_STEP, Estimates, thinned

_SEVERITY = ("severity_mean", "severity_sd")
_APPARENT = ("logit_prevalence", "logit_share", "log_ratio")


def has_checksum(version: int) -> bool:
    return version >= 3


def header(saved: dict[str, Any], version: int) -> dict[str, Any]:
    """The header, with what an early fit took for granted.

    Before format 4, tests and labels had no second stage, and no fit looked for copies.
    Unless the header says so, no covariate changed the noise.
    """
    if version < 4 and saved["model"]["name"] in ("tests", "labels"):
        saved = saved | {"model": saved["model"] | {"allowance": False}}
    if "covariate_noise" not in saved and saved["model"]["name"] in ("agreement", "staging"):
        paper = {"noise": False} if saved["model"].get("covariates") else {}
        saved = saved | {"model": saved["model"] | paper}
    return {"percentiles": "linear", "widened": False, "dependence": [], "backward": []} | saved


def priors(saved: Values, version: int, levels: int) -> Values:
    """Format 1 kept pooled raters' spread as one more column of their concentrations."""
    if version > 1 or (both := saved["level_probabilities"]).shape[-1] == levels:
        return saved
    return saved | {"level_probabilities": both[..., :-1], "rater_spread": both[:, 0, -1]}


def as_pooled_then(model: Model, priors: Values) -> Model:
    """Stages' scales are pooled by default. A fit that did not pool them states their priors."""
    if not isinstance(model, StagingModel):
        return model
    apart = [
        n for n in ("subject_scale", "rater_scale") if n in priors and n + POOLED not in priors
    ]
    return with_priors(model, {name: priors[name] for name in apart if priors[name].size > 2})


# Before format 4 the accuracy model had its allowance inside its block: "apparent" classes that
# gave the ratings, and true ones that departed from those by errors. The apparent ones become the
# first stage, and the figures of the true ones take the place of a second stage's.


def has_apparent_classes(saved: Values) -> bool:
    return "apparent_logit_share" in saved


def both_stages(bound: BoundModel, saved: Values, priors: Values) -> tuple[Values, Values]:
    """Today's parameters and the reported figures, from an old accuracy fit's free parameters."""
    error, fixed = saved.get("prevalence_error", np.zeros(())), fixed_prevalence(bound.study)
    in_each = error[..., None] if fixed.ndim else error
    apparent = saved | {name: saved[f"apparent_{name}"] for name in _APPARENT}
    graph = bound.graph
    if not np.isnan(fixed).all():  # it was the true prevalence that was fixed
        known = logit(np.nan_to_num(fixed).clip(1e-13, 1 - 1e-13)) + in_each
        apparent["logit_prevalence"] = np.where(
            np.isnan(fixed), apparent["logit_prevalence"], known
        )
        graph = bind_as_fitted(replace(bound.model, priors=None), bound.ratings).graph
    true = apparent | {
        "logit_prevalence": apparent["logit_prevalence"] - in_each,
        "logit_share": apparent["logit_share"] - priors.get("share_error", 0) - error**2,
        "log_ratio": apparent["log_ratio"] - saved.get("ratio_error", 0),
    }
    if "condition_error" in saved:
        true["share_change"] = saved["share_change"] + saved["condition_error"]

    first = graph.with_derived(apparent)
    if not bound.counting:
        return first, {}

    # Each rater's class share had an error of its own.
    true, extra = graph.with_derived(true), (None,) * len(bound.study.by_condition)
    own = saved.get("rater_insight", 0) + saved.get("rater_error", 0 * saved["log_loading"])
    share = expit(logit(true["class_share"])[..., None] + own[..., *extra, :])
    weights, ratio = true["class_weights"][..., *extra, None, :], true["sd_ratio"]
    mean, sd = class_moments(weights, share[..., None], ratio[..., None, None])
    true |= {"severity_mean": mean.mT.copy(), "severity_sd": sd.mT.copy()}
    figures = {name: tally.latent(true) for name, tally in bound.counting.tallies.items()}
    figures |= {
        name: true[name] for name in (*_SEVERITY, "class_weights", "class_share", "sd_ratio")
    }
    figures["subject_variance"] = bound.quantities["subject_variance"].compute(true)
    return first, figures | {"prevalence_error": error + 0 * first["logit_share"]}


def chances_with_allowance(bound: BoundModel, first: Estimates, true: Estimates) -> FloatArray:
    """Each subject's chance of each true class, by (subject, class)."""
    of_severity = SubjectChances(bound.study, bound.patterns, None)
    total, most = np.zeros(1), bound.scoring_draws
    for values, own in zip(first.parameter_sets(most), true.parameter_sets(most), strict=True):
        terms = bound.terms(values | {name: own[name] for name in _SEVERITY})
        apparent = terms.prevalence.reshape(-1, 2)
        prevalence = expit(np.outer(np.diff(np.log(apparent)) - own["prevalence_error"], [-1, 1]))
        if bound.study.by_condition:
            terms = terms._replace(prevalence=prevalence.ravel())
            total = total + bound.integrate(terms, bound.patterns)[1][..., 0]
        else:
            disease = partial(chance_of_disease, mixture_of(own), prevalence)
            higher = of_severity.mean_of(disease, values, apparent)
            total = total + np.column_stack([1 - higher, higher])
    chances, truth = (
        (total / total.sum(axis=1, keepdims=True))[bound.patterns.pattern_of],
        bound.study.verified,
    )
    return np.where(truth[:, None] < 0, chances, np.eye(2)[truth])


def severity_with_allowance(true: Estimates, most: int, seed: int) -> Values:
    """Draws of the severity in the true classes, to go with the first stage's `spread_out`."""
    if true.draws is not None:
        return {name: thinned(true.draws[name], most) for name in _SEVERITY}
    assert true.optimum and true.delta_method_points
    drawn = {}
    for name in _SEVERITY:  # each keeps its sign, and so is moved in its log
        above, below = np.log(np.abs(true.delta_method_points[name]))
        scores = np.random.default_rng(seed).standard_normal((1, most, len(above)))
        moves = np.tensordot(scores, above - below, 1) / (2 * DELTA_STEP)
        drawn[name] = true.optimum[name] * np.exp(moves)
    return drawn
