"""The tallies and stated priors that more than one model gives to the second stage."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.data.concordance import called_selectively
from raterlens.models.core.quantity import Quantity, Stated, Tally
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.prevalence import fixed_prevalence, prevalence_concentrations


def subject_tally(
    study: ClassLayout, rows: pd.Index, row_of: IntArray, latent: Callable[[Values], FloatArray]
) -> Tally:
    """The shares of the classes in groups of subjects, leaving out any picked by their class."""
    subjects = np.flatnonzero((row_of >= 0) & ~study.picked)
    return Tally("classes", rows, subjects, row_of[subjects], 0 * subjects, latent)


def rater_tally(
    study: ClassLayout, rows: pd.Index, row: IntArray, latent: Callable[[Values], FloatArray]
) -> Tally:
    """The raters' levels in each class. `row` is by rating.

    A rater who was called on because of the others' ratings, as a confirming test or a third reader
    is, saw no fair sample. They are counted only if all truth is known.
    """
    codes = study.ratings.codes
    unfair = called_selectively(study.ratings)[codes.rater] & (study.verified_share < 1)
    return Tally("levels", rows, codes.subject, row, codes.level, latent, np.unique(row[unfair]))


def prevalence_tallies(
    study: ClassLayout, own: Mapping[str, Quantity]
) -> tuple[dict[str, Tally], dict[str, Quantity]]:
    """Tallies and counted quantities for those of the model's `own` that are prevalences."""
    strata, classes = study.strata, study.form.classes
    groups = {
        "prevalence": strata.population,
        "overall_prevalence": 0 * strata.population,
        "cluster_prevalence": strata.cluster,
    }

    def latent(name: str, values: Values) -> FloatArray:
        flat = own[name].flat(values)
        if "class" not in own[name].labels:  # it gives class 1 alone
            return np.stack([1 - flat, flat], axis=-1)
        return flat.reshape(*flat.shape[:-1], -1, classes)

    def counted(name: str, values: Values) -> FloatArray:
        if "class" not in own[name].labels:
            return values[name][..., 1]
        return values[name] if len(own[name].labels) > 1 else values[name][..., 0, :]

    tallies, quantities = {}, {}
    for name in filter(own.__contains__, groups):
        labels = [labels for dim, labels in own[name].labels.items() if dim != "class"]
        rows, row_of = pd.Index(labels[0] if labels else ["all"]), groups[name][strata.of_subject]
        tallies[name] = subject_tally(study, rows, row_of, partial(latent, name))
        quantities[name] = replace(own[name], compute=partial(counted, name))
    return tallies, quantities


def stated_prevalence(study: ClassLayout, beta: tuple[float, float] | None = None) -> list[Stated]:
    """The user's priors and fixed values of the prevalence. `beta` is a prior for every population.

    With covariates, those are of a subject at their means. The prevalence, which is a mean over
    subjects, then stays as the first stage has it.
    """
    classes, populations = study.form.classes, study.coords.get("population", ())
    weights = np.atleast_2d(prevalence_concentrations(study.priors, 1, classes, populations))
    weights = weights if beta is None else 0 * weights + beta[::-1]
    fixed = ~np.isnan(np.atleast_1d(fixed_prevalence(study)))
    stated = []
    for row in np.flatnonzero(fixed | (weights != 1).any(axis=1)).tolist():
        held = fixed[row] or study.structure.prevalence.names
        for d in [1] if classes == 2 else range(classes):
            own = weights[row, d], weights[row].sum() - weights[row, d]
            stated.append(
                Stated("prevalence", (row,), np.arange(classes) == d, None if held else own)
            )
    return stated


def stated_accuracy(
    name: str, row: int, positive: BoolArray, beta: tuple[float, float] | None
) -> Stated:
    """A "sensitivity" or a "specificity" in the tally "matrices". `positive` is by level."""
    diseased = name == "sensitivity"
    return Stated("matrices", (row, int(diseased)), positive == diseased, beta)
