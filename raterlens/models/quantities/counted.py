"""What a model asks of the second stage: which figures to count against the true classes.

`raterlens/correction` does the counting. It gives each `Tally` as an array of shares, by (..., row)
and then the tally's own axes, and the model's counted quantities are functions of those arrays.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.data.concordance import called_selectively
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.parts.prevalence import fixed_prevalence, prevalence_concentrations
from raterlens.models.quantities.quantity import Quantity


class Allowance(NamedTuple):
    """The second stage's prior: how far a model's classes lay from the truth in real studies.

    A *look-alike* is a subject of one true class whom the model puts in another. Both kinds are
    given as shares of the smaller of the two classes.
    """

    unseen: float  # look-alikes who mislead every rater
    seen: float  # look-alikes whom some raters see through
    spread: float  # the standard deviation of the log of their number
    # Relative to that, how far the boundary between two classes may lie from the model's. It is
    # larger where the classes are two parts of one severity.
    shift: float = 0.4


@dataclass(frozen=True, eq=False)
class Tally:
    """A table in which subjects are counted by their true class.

    Each entry puts one subject in one row, at one level. In each row, `shares` asks for:

    - "levels": by (class, level), the share of the class that is at each level;
    - "classes": the share in each class;
    - "right": the shares whose level is not, and is, their class.

    A row of levels that is `uncounted`, or has no entries, takes the model's own figures instead.
    """

    shares: Literal["levels", "classes", "right"]
    rows: pd.Index  # their labels
    subject: IntArray
    row: IntArray
    level: IntArray
    latent: Callable[[Values], FloatArray]  # the same table, against the model's own classes
    uncounted: Sequence[int] | IntArray = ()


class Stated(NamedTuple):
    """A figure for which the user gave a prior or a value: a sum of shares in a tally."""

    tally: str
    place: tuple[int, ...]  # on all axes but the last
    counted: BoolArray  # along the last axis, the shares that it sums
    beta: tuple[float, float] | None  # None if it must stay as the first stage has it


@dataclass(frozen=True)
class Counting:
    allowance: Allowance
    tallies: Mapping[str, Tally]
    quantities: Mapping[str, Quantity]  # which take the place of the model's own of those names
    stated: list[Stated]


def of_subjects(
    study: ClassLayout, rows: pd.Index, row_of: IntArray, latent: Callable[[Values], FloatArray]
) -> Tally:
    """The shares of the classes in groups of subjects, leaving out any picked by their class."""
    subjects = np.flatnonzero((row_of >= 0) & ~study.picked)
    return Tally("classes", rows, subjects, row_of[subjects], 0 * subjects, latent)


def of_raters(
    study: ClassLayout, rows: pd.Index, row: IntArray, latent: Callable[[Values], FloatArray]
) -> Tally:
    """The raters' levels in each class. `row` is by rating.

    A rater who was called on because of the others' ratings, as a confirming test or a third reader
    is, saw no fair sample. They are counted only if all truth is known.
    """
    codes = study.ratings.codes
    unfair = called_selectively(study.ratings)[codes.rater] & (study.verified_share < 1)
    return Tally("levels", rows, codes.subject, row, codes.level, latent, np.unique(row[unfair]))


def of_prevalence(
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
        tallies[name] = of_subjects(study, rows, row_of, partial(latent, name))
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
