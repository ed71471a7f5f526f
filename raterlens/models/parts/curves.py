"""The AUC, sensitivity, specificity and predictive values, in any model with two classes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.data.ratings import Ratings
from raterlens.data.record import level_uses, own_level_labels
from raterlens.models.core.quantity import Dims, Quantity, Support, where_defined
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import at_or_above, below
from raterlens.models.parts.quantities import of_prevalence, prevalence_in_words

type Function = Callable[[Values], FloatArray]
_LEAST_CHANCE = 1e-13


def area_under_roc(healthy: FloatArray, diseased: FloatArray) -> FloatArray:
    """Chance that a diseased subject gets the higher rating, a tie counting half.

    Both arguments hold level probabilities on their last axis. Albert (2007), equation 10.
    """
    higher = (healthy[..., :-1] * at_or_above(diseased)).sum(axis=-1)
    return higher + (healthy * diseased).sum(axis=-1) / 2


def of_curves(
    study: ClassLayout, dims: Dims, matrices: Callable[[Values], FloatArray]
) -> dict[str, Quantity]:
    """The prevalence, and all that follows from `matrices` by (..., rater, class, level)."""
    by = study.labels

    def auc(values: Values) -> FloatArray:
        own = matrices(values)
        return area_under_roc(own[..., 0, :], own[..., 1, :])

    def auc_difference(values: Values) -> FloatArray:
        areas = auc(values)
        first, second = np.triu_indices(areas.shape[-1], 1)
        return areas[..., first] - areas[..., second]

    quantities = {
        **of_prevalence(study, dims),
        "auc": Quantity(by("rater"), auc),
        "sensitivity": Quantity(
            by("rater", "threshold"),
            lambda values: at_or_above(matrices(values)[..., 1, :]),
        ),
        "specificity": Quantity(
            by("rater", "threshold"), lambda values: below(matrices(values)[..., 0, :])
        ),
        "misclassification": Quantity(by("rater", "class", "level"), matrices),
    }
    if study.form.raters != "none":
        pairs = by("rater") | {"other": study.ratings.raters}
        quantities["auc_difference"] = Quantity(
            pairs, auc_difference, "real", tracked=False, pairwise=True
        )
    return {name: _on_own_scales(study.ratings, quantity) for name, quantity in quantities.items()}


def curves_in_words(answers: Values) -> str:
    ends = dict.fromkeys(f"{auc:.2f}" for auc in (answers["auc"].min(), answers["auc"].max()))
    return f"prevalence {prevalence_in_words(answers['prevalence'])}, AUC {' to '.join(ends)}"


def _on_own_scales(ratings: Ratings, quantity: Quantity) -> Quantity:
    """A quantity by rater and level or threshold, at only those that each rater has."""
    last = next(reversed(list(quantity.labels)), "")
    if (
        not ratings.codes.scales
        or "rater" not in quantity.labels
        or last not in ("level", "threshold")
    ):
        return quantity
    rows = quantity.index().to_frame(index=False)
    rater = pd.Index(ratings.raters).get_indexer(rows["rater"])
    rows[last] = own_level_labels(ratings)[rater, pd.Index(ratings.levels).get_indexer(rows[last])]
    kept = np.flatnonzero(rows[last].notna())

    def compute(values: dict[str, np.ndarray]) -> np.ndarray:
        full = quantity.compute(values)
        return full.reshape(*full.shape[: -len(quantity.labels)], -1)[..., kept]

    entries = pd.MultiIndex.from_frame(rows.iloc[kept])
    return replace(quantity, compute=compute, tracked=False, entries=entries)


def of_calls(
    ratings: Ratings,
    sensitivity: Quantity,
    specificity: Quantity,
    prevalence: Quantity,
    occurs: BoolArray | None = None,
    by_entry: Function | None = None,
) -> dict[str, Quantity]:
    """Predictive values, likelihood ratios and Youden's index, for each entry of `sensitivity`.

    `occurs` says, by (entry, population), which predictive values have any subjects. Where
    an entry is of only some of a population, `by_entry` gives the share of those in class 1, by
    (..., entry, population).
    """
    keys = sensitivity.index().to_frame(index=False)
    thresholds = keys["threshold"].nunique() if "threshold" in keys else 1

    def quantity(rows: pd.DataFrame, compute: Function, support: Support) -> Quantity:
        index = pd.MultiIndex.from_frame(rows) if rows.shape[1] > 1 else pd.Index(rows.iloc[:, 0])
        return Quantity(
            {"entry": range(len(rows))},
            compute,
            support,
            tracked=False,
            entries=index,
            median=sensitivity.median or support == "positive",
            listed=thresholds == 1,
        )

    def ratio(positive: bool, values: Values) -> FloatArray:
        hit, right = sensitivity.flat(values), specificity.flat(values)
        top, bottom = (hit, 1 - right) if positive else (1 - hit, right)
        return top / bottom.clip(_LEAST_CHANCE)

    populations = prevalence.labels.get("population", ())
    every = np.ones((len(keys), max(len(populations), 1)), dtype=bool)
    entry, population = np.nonzero(every if occurs is None else occurs)
    placed = keys.iloc[entry]
    placed = placed.assign(population=np.array(populations)[population]) if populations else placed

    def value(positive: bool, values: Values) -> FloatArray:
        if by_entry:
            share = by_entry(values)[..., entry, population]
        else:
            share = prevalence.flat(values)[..., 1::2][..., population]
        hit, right = (q.flat(values)[..., entry] for q in (sensitivity, specificity))
        return predictive_value(hit, right, share, positive)

    # A result that was never given has no meaning to estimate.
    negative, positive = _results_given(ratings, keys)
    return {
        "ppv": where_defined(
            quantity(placed, partial(value, True), "probability"), positive[entry]
        ),
        "npv": where_defined(
            quantity(placed, partial(value, False), "probability"), negative[entry]
        ),
        "positive_likelihood_ratio": where_defined(
            quantity(keys, partial(ratio, True), "positive"), positive
        ),
        "negative_likelihood_ratio": where_defined(
            quantity(keys, partial(ratio, False), "positive"), negative
        ),
        "youden": quantity(
            keys, lambda v: sensitivity.flat(v) + specificity.flat(v) - 1, "correlation"
        ),
    }


def _results_given(ratings: Ratings, keys: pd.DataFrame) -> tuple[BoolArray, BoolArray]:
    """For each rater and any threshold in `keys`, whether they were ever negative; and positive."""
    if "rater" not in keys:
        return np.ones(len(keys), dtype=bool), np.ones(len(keys), dtype=bool)
    rater, cut = pd.Index(ratings.raters).get_indexer(keys["rater"]), np.ones(len(keys), dtype=int)
    if "threshold" in keys:
        cut = (own_level_labels(ratings)[rater] == keys[["threshold"]].to_numpy()).argmax(axis=1)
    so_far = level_uses(ratings).cumsum(axis=1)
    return so_far[rater, cut - 1] > 0, so_far[rater, cut - 1] < so_far[rater, -1]


def calls_of(quantities: dict[str, Quantity]) -> tuple[Quantity, Quantity]:
    """A model's sensitivity and specificity; or else those of its matrix, by threshold."""
    if "sensitivity" in quantities:
        return quantities["sensitivity"], quantities["specificity"]
    matrix = quantities.get("overall_misclassification") or quantities["misclassification"]
    labels = {"threshold": matrix.labels["level"][1:]}
    return (
        Quantity(labels, lambda v: at_or_above(matrix.compute(v)[..., 1, :])),
        Quantity(labels, lambda v: below(matrix.compute(v)[..., 0, :])),
    )


def predictive_value(
    sensitivity: FloatArray, specificity: FloatArray, prevalence: FloatArray | float, positive: bool
) -> FloatArray:
    """The chance that a positive call is right; or else, a negative one."""
    if positive:
        right, wrong = prevalence * sensitivity, (1 - prevalence) * (1 - specificity)
    else:
        right, wrong = (1 - prevalence) * specificity, prevalence * (1 - sensitivity)
    return right / (right + wrong).clip(1e-300)


def with_predictive_values(ratings: Ratings, own: dict[str, Quantity]) -> dict[str, Quantity]:
    """The quantities of a model with two classes, and those of `of_calls` after them."""
    return own | of_calls(ratings, *calls_of(own), own["prevalence"])
