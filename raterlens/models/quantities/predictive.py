"""What follows from sensitivity and specificity, in any model with two classes."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.models.quantities.accuracy import at_or_above, below
from raterlens.models.quantities.quantity import Quantity, Support

type Function = Callable[[Values], FloatArray]

_LEAST_CHANCE = 1e-13


def of_calls(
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

    return {
        "ppv": quantity(placed, partial(value, True), "probability"),
        "npv": quantity(placed, partial(value, False), "probability"),
        "positive_likelihood_ratio": quantity(keys, partial(ratio, True), "positive"),
        "negative_likelihood_ratio": quantity(keys, partial(ratio, False), "positive"),
        "youden": quantity(
            keys, lambda v: sensitivity.flat(v) + specificity.flat(v) - 1, "correlation"
        ),
    }


def calls_of(quantities: dict[str, Quantity]) -> tuple[Quantity, Quantity]:
    """A model's sensitivity and specificity; or else those of its matrix, by threshold."""
    if "sensitivity" in quantities:
        return quantities["sensitivity"], quantities["specificity"]
    matrix = quantities["misclassification"]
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
