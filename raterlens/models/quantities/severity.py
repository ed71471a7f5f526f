"""What the accuracy model reports: against its classes, and against a panel's verdict."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.parts.severity import class_moments
from raterlens.models.quantities import accuracy, roc
from raterlens.models.quantities.bivariate import normal_cdf_2d
from raterlens.models.quantities.quantity import Dims, Quantity

_MOST_STEPS, _SOLVED = 80, 1e-12


class Mixture(NamedTuple):
    """The severity's distribution over the whole study, by (..., class)."""

    weights: FloatArray
    mean: FloatArray
    sd: FloatArray


def mixture_of(values: Values) -> Mixture:
    weights = values["class_weights"]
    share, ratio = (np.asarray(values[name])[..., None] for name in ("class_share", "sd_ratio"))
    return Mixture(weights, *class_moments(weights, share, ratio))


def reported(study: ClassLayout, dims: Dims, verdict: IntArray | None) -> dict[str, Quantity]:
    def subject_variance(values: Values) -> FloatArray:
        return ((values["loading"][..., None, :] * values["severity_sd"]) ** 2).mean(axis=-1)

    quantities = of_curves(study, dims, rater_matrices)
    quantities["subject_variance"] = Quantity(study.labels("class"), subject_variance, "positive")
    return quantities if verdict is None else quantities | _of_verdict(study, verdict)


def of_curves(
    study: ClassLayout, dims: Dims, matrices: Callable[[Values], FloatArray]
) -> dict[str, Quantity]:
    """The ROC model's quantities, with the raters' mean AUC and each one's distance from it."""
    quantities = roc.of_curves(study, dims, matrices)
    auc = quantities["auc"].compute

    def deviation(values: Values) -> FloatArray:
        areas = auc(values)
        return areas - areas.mean(axis=-1, keepdims=True)

    return quantities | {
        "mean_auc": Quantity({}, lambda values: auc(values).mean(axis=-1)),
        "auc_deviation": Quantity(study.labels("rater"), deviation, "real"),
    }


def rater_matrices(values: Values) -> FloatArray:
    """P(level | class) by (..., rater, class, level), with the severity averaged out."""
    loading = values["loading"][..., None, :]
    moved = values["cutpoints"][..., None, :, :] - (loading * values["severity_mean"])[..., None]
    spread = np.hypot(1, loading * values["severity_sd"])
    return accuracy.level_probabilities(moved / spread[..., None]).swapaxes(-2, -3)


def verdict_severity(values: Values, verdict: IntArray) -> FloatArray:
    """The severity at which the mean over raters of P(positive) is a half."""
    loading, cutpoints = values["loading"], values["cutpoints"]
    cutpoints = cutpoints[..., np.arange(len(verdict)), verdict]
    crossings = cutpoints / loading  # each rater's own; the panel's lies among them
    low, high = crossings.min(axis=-1), crossings.max(axis=-1)
    severity = np.median(crossings, axis=-1)
    for _ in range(_MOST_STEPS):  # Newton's method, with bisection where it overshoots
        scores = loading * severity[..., None] - cutpoints
        excess = ndtr(scores).mean(axis=-1) - 0.5
        if np.abs(excess).max() < _SOLVED:
            break
        low, high = np.where(excess < 0, severity, low), np.where(excess > 0, severity, high)
        slope = (loading * np.exp(-(scores**2) / 2)).mean(axis=-1) / np.sqrt(2 * np.pi)
        step = severity - excess / slope.clip(1e-300)
        severity = np.where((low <= step) & (step <= high), step, (low + high) / 2)
    return severity


def _against_verdict(verdict: IntArray, values: Values) -> Values:
    """In each class, a rater's latent score and the severity are bivariate normal."""
    weights, mean, sd = mixture_of(values)
    boundary = (verdict_severity(values, verdict)[..., None] - mean) / sd  # (..., class)
    shares = np.stack([(weights * ndtr(side * boundary)).sum(-1) for side in (1, -1)], -1)

    # By (..., class, rater, threshold).
    weights, mean, sd, boundary = (x[..., None, None] for x in (weights, mean, sd, boundary))
    loading = values["loading"][..., None, :, None]
    spread = np.hypot(1, loading * sd)
    scores = (values["cutpoints"][..., None, :, :] - loading * mean) / spread
    both_below = normal_cdf_2d(scores, boundary, loading * sd / spread)
    joint = [(weights * part).sum(axis=-3) for part in (both_below, ndtr(scores) - both_below)]
    below = (np.stack(joint, axis=-2) / shares[..., None, :, None].clip(1e-12)).clip(0, 1)

    matrices, raters = np.diff(below, prepend=0, append=1), np.arange(len(verdict))
    return {
        "verdict_auc": accuracy.area_under_roc(matrices[..., 0, :], matrices[..., 1, :]),
        "verdict_sensitivity": 1 - below[..., 1, :][..., raters, verdict],
        "verdict_specificity": below[..., 0, :][..., raters, verdict],
        "verdict_prevalence": shares[..., 1],
    }


def _of_verdict(study: ClassLayout, verdict: IntArray) -> dict[str, Quantity]:
    latest: list[tuple[FloatArray, Values]] = []  # the four are costly, and asked for in a row

    def compute(name: str, values: Values) -> FloatArray:
        known = latest[:1]
        if not known or known[0][0] is not values["cutpoints"]:
            known = latest[:] = [(values["cutpoints"], _against_verdict(verdict, values))]
        return known[0][1][name].copy()

    of_raters = ("verdict_auc", "verdict_sensitivity", "verdict_specificity")
    quantities = {n: Quantity(study.labels("rater"), partial(compute, n)) for n in of_raters}
    return quantities | {"verdict_prevalence": Quantity({}, partial(compute, "verdict_prevalence"))}
