"""What the label model reports."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, Values
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.layout.labels import labels_in_use
from raterlens.models.quantities import classes, counted
from raterlens.models.quantities.matrices import overall_prevalence
from raterlens.models.quantities.quantity import Dims, Quantity

# From ten real crowds. `validation/crowds.py` scores it, and its neighbours.
ALLOWANCE = counted.Allowance(unseen=0.04, seen=1.0, spread=0.9)


def reported(study: ClassLayout, dims: Dims) -> dict[str, Quantity]:
    by_cell = study.labels("rater", "class", "level")
    matrices = Quantity(by_cell, itemgetter("misclassification"), tracked=False)
    quantities = classes.of_prevalence(study, dims)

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


def counting(study: ClassLayout, own: dict[str, Quantity]) -> counted.Counting:
    """From the model's `own` quantities. A rater is judged on the subjects that they rated."""
    codes = study.ratings.codes
    entries = pd.Index(study.coords["rater"]), codes.subject, codes.rater, codes.level

    def wrong_and_right(values: Values) -> FloatArray:
        right = own["rater_accuracy"].compute(values)
        return np.stack([1 - right, right], axis=-1)

    tallies, quantities = counted.of_prevalence(study, own)
    tallies["matrices"] = counted.Tally("levels", *entries, itemgetter("misclassification"))
    tallies["right"] = counted.Tally("right", *entries, wrong_and_right)
    quantities["rater_accuracy"] = replace(
        own["rater_accuracy"], compute=lambda values: values["right"][..., 1]
    )
    quantities["rater_misclassification"] = replace(
        own["rater_misclassification"], compute=itemgetter("matrices"), reads="matrices"
    )
    return counted.Counting(ALLOWANCE, tallies, quantities, counted.stated_prevalence(study))
