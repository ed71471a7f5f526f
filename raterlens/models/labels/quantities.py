"""What the label model reports."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.data.ratings import Ratings
from raterlens.data.record import level_uses
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Allowance, Counting, Quantity, Tally
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import overall_prevalence
from raterlens.models.parts.quantities import of_prevalence, prevalence_tallies, stated_prevalence

# From ten real crowds. `validation/crowds.py` scores it, and its neighbours.
ALLOWANCE = Allowance(unseen=0.04, seen=1.0, spread=0.9)


def reported(bound: BoundModel[ClassLayout]) -> dict[str, Quantity]:
    study, dims = bound.study, bound.dims
    by_cell = study.labels("rater", "class", "level")
    matrices = Quantity(by_cell, itemgetter("misclassification"), tracked=False)
    quantities = of_prevalence(study, dims)

    def accuracy(values: Values) -> FloatArray:
        right = np.diagonal(values["misclassification"], axis1=-2, axis2=-1)
        return (right * overall_prevalence(study, values)[..., None, :]).sum(axis=-1)

    if not study.form.numbered:
        own = {"rater_accuracy": Quantity(study.labels("rater"), accuracy)}
        return quantities | own | {"rater_misclassification": matrices}

    # Each rater has only the labels that they gave.
    kept = np.broadcast_to(labels_in_use(study.ratings)[:, None], study.shape(*by_cell))
    own_cells = Quantity(
        by_cell,
        lambda v: v["misclassification"][..., kept],
        tracked=False,
        entries=matrices.index()[kept.ravel()],
    )
    return quantities | {"rater_misclassification": own_cells}


def counting(bound: BoundModel[ClassLayout]) -> Counting:
    """What the second stage counts. A rater is judged on the subjects that they rated."""
    study, own, codes = bound.study, bound.quantities, bound.ratings.codes
    entries = pd.Index(study.coords["rater"]), codes.subject, codes.rater, codes.level

    def wrong_and_right(values: Values) -> FloatArray:
        right = own["rater_accuracy"].compute(values)
        return np.stack([1 - right, right], axis=-1)

    tallies, quantities = prevalence_tallies(study, own)
    tallies["matrices"] = Tally("levels", *entries, itemgetter("misclassification"))
    tallies["right"] = Tally("right", *entries, wrong_and_right)
    quantities["rater_accuracy"] = replace(
        own["rater_accuracy"], compute=lambda values: values["right"][..., 1]
    )
    quantities["rater_misclassification"] = replace(
        own["rater_misclassification"], compute=itemgetter("matrices"), reads="matrices"
    )
    return Counting(ALLOWANCE, tallies, quantities, stated_prevalence(study))


def labels_in_use(ratings: Ratings) -> BoolArray:
    return level_uses(ratings) > 0
