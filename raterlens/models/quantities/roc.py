"""What the ROC model reports."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, Values
from raterlens.data.ratings import Ratings, own_level_labels
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.quantities import accuracy, classes
from raterlens.models.quantities.matrices import rater_matrices
from raterlens.models.quantities.quantity import Dims, Quantity


def reported(study: ClassLayout, dims: Dims) -> dict[str, Quantity]:
    quantities = of_curves(study, dims, partial(rater_matrices, study))
    quantities |= classes.of_effects(study, dims)
    if "certain_share" in dims:
        quantities["certain_share"] = Quantity(study.labels("class"), itemgetter("certain_share"))
    return quantities


def of_curves(
    study: ClassLayout, dims: Dims, matrices: Callable[[Values], FloatArray]
) -> dict[str, Quantity]:
    """The prevalence, and all that follows from `matrices` by (..., rater, class, level)."""
    by = study.labels

    def auc(values: Values) -> FloatArray:
        own = matrices(values)
        return accuracy.area_under_roc(own[..., 0, :], own[..., 1, :])

    def auc_difference(values: Values) -> FloatArray:
        areas = auc(values)
        first, second = np.triu_indices(areas.shape[-1], 1)
        return areas[..., first] - areas[..., second]

    quantities = {
        **classes.of_prevalence(study, dims),
        "auc": Quantity(by("rater"), auc),
        "sensitivity": Quantity(
            by("rater", "threshold"),
            lambda values: accuracy.at_or_above(matrices(values)[..., 1, :]),
        ),
        "specificity": Quantity(
            by("rater", "threshold"), lambda values: accuracy.below(matrices(values)[..., 0, :])
        ),
        "misclassification": Quantity(by("rater", "class", "level"), matrices),
    }
    if study.form.raters != "none":
        pairs = by("rater") | {"other": study.ratings.raters}
        quantities["auc_difference"] = Quantity(
            pairs, auc_difference, "real", tracked=False, pairwise=True
        )
    return {name: _on_own_scales(study.ratings, quantity) for name, quantity in quantities.items()}


def in_words(answers: Values) -> str:
    ends = dict.fromkeys(f"{auc:.2f}" for auc in (answers["auc"].min(), answers["auc"].max()))
    return (
        f"prevalence {classes.prevalence_in_words(answers['prevalence'])}, AUC {' to '.join(ends)}"
    )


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
