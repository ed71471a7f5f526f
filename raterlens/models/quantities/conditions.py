"""Figures under each condition of reading, and their differences."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from raterlens.common.arrays import FloatArray, Values
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.quantities.quantity import Quantity

# These are of the subjects' classes, and the same under every condition.
_SHARED = ("prevalence", "overall_prevalence", "odds_ratio", "cluster_correlation")


def of_accuracy(study: ClassLayout, single: dict[str, Quantity]) -> dict[str, Quantity]:
    """From the quantities of one condition, which take the conditions as one more leading axis."""
    conditions = study.coords["condition"]
    quantities = {
        name: own if name in (*_SHARED, "cluster_prevalence") else _under_each(conditions, own)
        for name, own in single.items()
        if name != "auc_difference"
    }
    quantities["auc_change"] = differences(conditions, quantities["auc"])
    measures = ["auc"] if study.ratings.codes.scales else ["auc", "sensitivity", "specificity"]
    for name in measures:
        own = quantities[name]
        axis = -1 if name == "auc" else -2  # the raters'
        labels = {key: value for key, value in own.labels.items() if key != "rater"}
        mean = Quantity(labels, _averaged(own.compute, axis))
        gap = differences(conditions, mean)
        quantities |= {
            f"mean_{name}": mean,
            f"mean_{name}_difference": gap,
            f"population_{name}_difference": replace(
                gap, variance=_sampling_of_readers(own, axis), tracked=False
            ),
        }
    return quantities


def _under_each(conditions: Sequence[str], quantity: Quantity) -> Quantity:
    def compute(values: Values) -> FloatArray:
        spread = {k: v[..., None, :] for k, v in values.items() if k == "class_weights"}
        result = quantity.compute(values | spread)
        return result if quantity.entries is None else result.reshape(*result.shape[:-2], -1)

    entries = quantity.entries
    if entries is not None:
        entries = _crossed(pd.DataFrame({"condition": conditions}), entries)
    labels = {"condition": conditions, **quantity.labels}
    return replace(quantity, labels=labels, compute=compute, entries=entries)


def differences(conditions: Sequence[str], quantity: Quantity) -> Quantity:
    """Each condition's figure less each later one's. `condition` is the quantity's first label."""
    rest = {key: value for key, value in quantity.labels.items() if key != "condition"}
    pairs = pd.DataFrame(list(combinations(conditions, 2)), columns=["condition", "other"])
    entries = _crossed(pairs, Quantity(rest, quantity.compute).index() if rest else None)

    def compute(values: Values) -> FloatArray:
        gaps = _gaps(quantity.compute(values), -1 - len(rest))
        return gaps.reshape(*gaps.shape[: gaps.ndim - 1 - len(rest)], -1)

    labels = {"_".join(["conditions", *rest]): [", ".join(entry) for entry in entries]}
    return Quantity(labels, compute, "real", entries=entries)


def _gaps(figures: FloatArray, axis: int) -> FloatArray:
    first, second = np.triu_indices(figures.shape[axis], 1)
    return figures.take(first, axis) - figures.take(second, axis)


def _crossed(first: pd.DataFrame, second: pd.Index | None) -> pd.MultiIndex:
    rows = first if second is None else first.merge(second.to_frame(index=False), how="cross")
    return pd.MultiIndex.from_frame(rows)


def _averaged(compute: Callable[[Values], FloatArray], axis: int) -> Callable[[Values], FloatArray]:
    return lambda values: compute(values).mean(axis=axis)


def _sampling_of_readers(by_reader: Quantity, axis: int) -> Callable[[Values], FloatArray]:
    """The variance that having only a sample of readers adds to their mean change.

    It is that of a mean, s^2 / J, widened as Student's t on J - 1 degrees of freedom is at 95%.
    """
    readers = len(by_reader.labels["rater"])
    widening = (stdtrit(readers - 1, 0.975) / ndtri(0.975)) ** 2

    def variance(values: Values) -> FloatArray:
        spread = _gaps(by_reader.compute(values), axis - 1).var(axis=axis, ddof=1)
        return widening / readers * spread.reshape(*spread.shape[: spread.ndim + axis], -1)

    return variance
