"""What the accuracy model reports: against its classes, and against a panel's verdict."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.common.notices import InputError, listing
from raterlens.common.options import argument, option
from raterlens.data.markers import ranked_markers
from raterlens.data.ratings import Ratings
from raterlens.data.record import scales_by_rater
from raterlens.data.table import position_of
from raterlens.models.accuracy.severity import class_moments
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.layout import condition_codes, has_read
from raterlens.models.core.priors import ACCURACIES, beta_parameters, beta_within
from raterlens.models.core.quantity import (
    Allowance,
    Counting,
    Dims,
    Quantity,
    Stated,
    crossed_index,
    differences,
    gaps,
    t_over_z,
    where_defined,
)
from raterlens.models.parts.curves import area_under_roc, of_curves, with_predictive_values
from raterlens.models.parts.cutpoints import named_accuracies
from raterlens.models.parts.groups import by_group, overall
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import at_or_above, chances_between, normal_cdf_2d
from raterlens.models.parts.quantities import (
    prevalence_tallies,
    rater_tally,
    stated_accuracy,
    stated_prevalence,
)

# From 20 real studies. `validation/real_truth.py` scores it, and its neighbours.
ALLOWANCE = Allowance(unseen=0.01, seen=0.01, spread=0.41, shift=1.9)
_AT_BEST = 2.0  # times a marker's loading
_MOST_STEPS, _SOLVED = 80, 1e-12


# These are of the subjects' classes, and the same under every condition.
_SHARED = (
    *("prevalence", "overall_prevalence", "prevalence_difference", "prevalence_rank"),
    *("odds_ratio", "cluster_correlation", "cluster_prevalence"),
)


class Mixture(NamedTuple):
    """The severity's distribution over the whole study, by (..., class)."""

    weights: FloatArray
    mean: FloatArray
    sd: FloatArray


def mixture_of(values: Values) -> Mixture:
    weights = values["class_weights"]
    share, ratio = (np.asarray(values[name])[..., None] for name in ("class_share", "sd_ratio"))
    return Mixture(weights, *class_moments(weights, share, ratio))


def reported(bound: BoundModel[ClassLayout]) -> dict[str, Quantity]:
    study, dims = bound.study, bound.dims

    def subject_variance(values: Values) -> FloatArray:
        return ((values["loading"][..., None, :] * values["severity_sd"]) ** 2).mean(axis=-1)

    quantities = _of_curves(study, dims, _rater_matrices)
    quantities["subject_variance"] = Quantity(study.labels("class"), subject_variance, "positive")
    if (verdict := verdict_cutpoints(bound.ratings, bound.model.verdict)) is not None:
        quantities |= _of_verdict(study, verdict)
    if study.by_condition:
        quantities = _by_condition(study, quantities)
        quantities["view_share"] = Quantity({}, itemgetter("view_share"))
    return with_predictive_values(bound.ratings, _with_groups(study, quantities))


def counting(bound: BoundModel) -> Counting:
    study, codes = bound.study, bound.ratings.codes
    rows = pd.MultiIndex.from_product([*study.labels(*study.by_condition, "rater").values()])
    shape = study.shape(*study.by_condition, "rater", "class", "level")

    def latent(values: Values) -> FloatArray:
        own = _rater_matrices(values)
        return own.reshape(*own.shape[: -len(shape)], -1, *shape[-2:])

    def matrices(values: Values) -> FloatArray:
        return values["matrices"].reshape(*values["matrices"].shape[:-3], *shape)

    row = condition_codes(bound.ratings, study.structure) * shape[-3] + codes.rater
    tallies, prevalences = prevalence_tallies(study, bound.quantities)
    tallies["matrices"] = rater_tally(study, rows, row, latent)
    own = _of_curves(study, {"prevalence": bound.dims["prevalence"]}, matrices)
    own = _with_groups(study, _by_condition(study, own) if study.by_condition else own)
    own = with_predictive_values(bound.ratings, own | prevalences)
    return Counting(ALLOWANCE, tallies, own, _stated(bound), partial(_at_best, study))


def _at_best(study: ClassLayout, values: Values) -> Values:
    """What looks like a marker's noise may be the disease, which the other raters miss."""
    if not (markers := ranked_markers(study.ratings)):
        return values
    is_marker = np.isin(np.arange(len(study.modelled)), list(markers))
    loading = values["loading"] * np.where(is_marker, _AT_BEST, 1)
    stretch = np.hypot(1, loading) / np.hypot(1, values["loading"])
    return values | {"loading": loading, "cutpoints": values["cutpoints"] * stretch[..., None]}


def _stated(bound: BoundModel) -> list[Stated]:
    beta = beta_within(bound.model.prevalence) if bound.model.prevalence else None
    levels = np.arange(len(bound.ratings.levels))
    named = named_accuracies(bound.ratings, bound.coords["rater"], bound.study.priors)
    return stated_prevalence(bound.study, beta) + [
        stated_accuracy(name, j, levels >= threshold, beta_parameters(given, name))
        for name, j, threshold, given in named
    ]


def _of_curves(
    study: ClassLayout, dims: Dims, matrices: Callable[[Values], FloatArray]
) -> dict[str, Quantity]:
    """The ROC model's quantities, with the raters' mean AUC and each one's distance from it."""
    quantities = of_curves(study, dims, matrices)
    auc = quantities["auc"].compute

    def deviation(values: Values) -> FloatArray:
        areas = auc(values)
        return areas - areas.mean(axis=-1, keepdims=True)

    return (
        quantities
        | _of_markers(study, matrices)
        | {
            "mean_auc": Quantity({}, lambda values: auc(values).mean(axis=-1)),
            "auc_deviation": Quantity(study.labels("rater"), deviation, "real"),
        }
    )


def _of_markers(
    study: ClassLayout, matrices: Callable[[Values], FloatArray]
) -> dict[str, Quantity]:
    """Each marker's cut-off with the highest Youden's index, in its own units."""
    if not (markers := ranked_markers(study.ratings)):
        return {}
    edges = np.array(
        [
            np.pad(m.edges, (0, study.design.n_levels - len(m.levels)), "edge")
            for m in markers.values()
        ]
    )
    edges *= np.array([[-1 if marker.falling else 1] for marker in markers.values()])

    def cutoff(values: Values) -> FloatArray:
        own = matrices(values)[..., list(markers), :, :]
        youden = at_or_above(own[..., 1, :] - own[..., 0, :])
        return edges[np.arange(len(edges)), youden.argmax(axis=-1)]

    labels = {"rater": [marker.rater for marker in markers.values()]}
    return {"cutoff": Quantity(labels, cutoff, "real", tracked=False, median=True, stepwise=True)}


def _rater_matrices(values: Values) -> FloatArray:
    """P(level | class) by (..., rater, class, level), with the severity averaged out."""
    loading = values["loading"][..., None, :]
    moved = values["cutpoints"][..., None, :, :] - (loading * values["severity_mean"])[..., None]
    spread = np.hypot(1, loading * values["severity_sd"])
    return chances_between(moved / spread[..., None]).swapaxes(-2, -3)


def verdict_severity(values: Values, verdict: IntArray) -> FloatArray:
    """The severity at which the mean over raters of P(positive) is a half.

    Raters who run backwards have no say.
    SciPy's `find_root` takes up to nine times as long, and its import adds 0.2 s to a fit.
    """
    panel = np.flatnonzero(values["loading"].reshape(-1, len(verdict))[0] > 0)
    loading, cutpoints = (
        values["loading"][..., panel],
        values["cutpoints"][..., panel, verdict[panel]],
    )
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
    """Accuracy against the verdict. In a class, a score and the severity are jointly normal."""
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
        "verdict_auc": area_under_roc(matrices[..., 0, :], matrices[..., 1, :]),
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


def verdict_cutpoints(ratings: Ratings, verdict: str | None) -> IntArray | None:
    """By rater, the position of the cutpoint above which a rating is positive; None if unsaid.

    Where scales differ in length, a rater with two levels is positive at the higher.
    """
    scales = scales_by_rater(ratings)
    longest = len(ratings.levels)
    if 2 * len(ratings.codes.backward) > len(scales):  # the panel itself runs against the truth
        return None
    if verdict is None and (longest > 2 or len(scales) == 1 or ranked_markers(ratings)):
        return None
    if ranked_markers(ratings):
        raise InputError(
            f"{argument('verdict')} needs a level that all raters share, and markers have none. "
            f"For their accuracy at cut-offs of your own, give {option('cutoffs')}."
        )
    places = []
    for rater, scale in zip(ratings.raters, scales, strict=True):
        if verdict is None or len(scale) == 2 < longest:
            places.append(0)
        elif level := position_of(verdict, scale):  # not the lowest
            places.append(level - 1)
        else:
            whose = f' of rater "{rater}"' if ratings.codes.scales else ""
            raise InputError(
                f'{argument("verdict")} is "{verdict}"; give the lowest level{whose} that counts '
                f"as positive: one of {listing(scale[1:], 30)}."
            )
    return np.array(places)


def _by_condition(study: ClassLayout, single: dict[str, Quantity]) -> dict[str, Quantity]:
    """The quantities under each condition and their differences, from those of a `single` one."""
    conditions = study.coords["condition"]
    quantities = {
        name: own if name in _SHARED else _under_each(conditions, own)
        for name, own in single.items()
        if name != "auc_difference"
    }
    # One reader's change cannot stand for the others', so they get no figure, and there is no mean.
    read = has_read(study.ratings, study.structure)
    if not (shown := read | (read.sum(axis=1, keepdims=True) > 1)).all():
        for name, own in quantities.items():
            if {"condition", "rater"} <= set((rows := own.index()).names):
                places = (
                    pd.Index(study.coords[k]).get_indexer(rows.get_level_values(k))
                    for k in ("condition", "rater")
                )
                quantities[name] = where_defined(own, shown[*places])
    quantities["auc_change"] = differences(quantities["auc"])
    measures = ["auc"] if study.ratings.codes.scales else ["auc", "sensitivity", "specificity"]
    for name in measures:
        own = quantities[name]
        axis = -1 if name == "auc" else -2  # the raters'
        labels = {key: value for key, value in own.labels.items() if key != "rater"}
        mean = Quantity(labels, _averaged(own.compute, axis))
        gap = differences(mean)
        quantities |= {
            f"mean_{name}": mean,
            f"mean_{name}_difference": gap,
            f"population_{name}_difference": replace(
                gap, variance=_sampling_of_readers(own, axis), tracked=False
            ),
        }
    return quantities


def _with_groups(study: ClassLayout, own: dict[str, Quantity]) -> dict[str, Quantity]:
    """The quantities with each group's means. Beside conditions, those begin with `group_`."""
    if "group" not in study.coords:
        return own
    members = [study.rater_groups == number for number in range(*study.shape("group"))]
    measures = ["auc"] if study.ratings.codes.scales or study.by_condition else ["auc", *ACCURACIES]

    def mean(name: str, chosen: BoolArray) -> Quantity:
        labels = {key: value for key, value in own[name].labels.items() if key != "rater"}
        axis = -1 if name == "auc" else -2
        return Quantity(labels, lambda v: own[name].compute(v).compress(chosen, axis).mean(axis))

    def sampling_of_raters(values: Values) -> FloatArray:
        """Welch's variance of each difference, widened as Student's t is at 95%."""
        areas, parts = own["auc"].compute(values), []
        for chosen in members:
            if (size := int(chosen.sum())) > 1:
                parts.append(areas[..., chosen].var(axis=-1, ddof=1) / size * t_over_z(size) ** 2)
            else:
                parts.append(np.full(areas.shape[:-1], np.nan))
        pairs = [first + second for first, second in combinations(parts, 2)]
        leading = areas.shape[: -len(own["auc"].labels)]
        return np.stack(pairs, axis=len(leading)).reshape(*leading, -1)

    each = [{f"mean_{name}": mean(name, chosen) for name in measures} for chosen in members]
    grouped = by_group(study, each, list(each[0]))
    grouped["population_auc_difference"] = replace(
        grouped["mean_auc_difference"], variance=sampling_of_raters, tracked=False
    )
    if study.by_condition:
        return own | {f"group_{k}": replace(q, reported_as=k) for k, q in grouped.items()}
    return own | grouped | overall({"mean_auc": own["mean_auc"]})


def _under_each(conditions: Sequence[str], quantity: Quantity) -> Quantity:
    def compute(values: Values) -> FloatArray:
        spread = {k: v[..., None, :] for k, v in values.items() if k == "class_weights"}
        result = quantity.compute(values | spread)
        return result if quantity.entries is None else result.reshape(*result.shape[:-2], -1)

    entries = quantity.entries
    if entries is not None:
        entries = crossed_index(pd.DataFrame({"condition": conditions}), entries)
    labels = {"condition": conditions, **quantity.labels}
    return replace(quantity, labels=labels, compute=compute, entries=entries)


def _averaged(compute: Callable[[Values], FloatArray], axis: int) -> Callable[[Values], FloatArray]:
    return lambda values: compute(values).mean(axis=axis)


def _sampling_of_readers(by_reader: Quantity, axis: int) -> Callable[[Values], FloatArray]:
    """The variance that having only a sample of readers adds to their mean change.

    It is that of a mean, s^2 / J, widened as Student's t on J - 1 degrees of freedom is at 95%.
    """
    readers = len(by_reader.labels["rater"])
    widening = t_over_z(readers) ** 2

    def variance(values: Values) -> FloatArray:
        spread = gaps(by_reader.compute(values), axis - 1).var(axis=axis, ddof=1)
        return widening / readers * spread.reshape(*spread.shape[: spread.ndim + axis], -1)

    return variance
