"""Two tests that err together, positively or negatively (Vacek 1985).

In a class where the tests are positive with chances a and b, both are with chance ab + c. The
covariance c lies between max(-ab, -(1 - a)(1 - b)) and min(a, b) - ab, and its prior is uniform on
that range (Dendukuri and Joseph 2001, who keep it positive).
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import BoolArray, Tensor
from raterlens.likelihood.design import Design
from raterlens.models.layout.diagnostic_tests import TestLayout
from raterlens.models.parts.transforms import probits

_CERTAIN = 8.0  # a probit


class Classes(NamedTuple):
    """The likelihood's arguments. With pairs, each class is split into several."""

    prevalence: Tensor  # (stratum, class)
    location: Tensor  # (class, cell)
    design: Design


def pair_tables(study: TestLayout, results: Tensor) -> Tensor:
    """By (class, pair, result, other result), from `results` by (class, subgroup, test, result)."""
    rows = [
        (pair, np.argmax(pair.rows == row)) for pair in study.pairs for row in np.unique(pair.rows)
    ]
    subgroups = [subgroup for _, subgroup in rows]
    a = results[:, subgroups, [pair.first for pair, _ in rows]][..., :, None]
    b = results[:, subgroups, [pair.second for pair, _ in rows]][..., None, :]

    # At an end of the range the results agree as seldom as they can, or as often.
    smaller, excess = pt.where(a < b, a, b), pt.where(a > b[..., ::-1], a - b[..., ::-1], 0)
    alike = np.eye(2, dtype=bool)
    least, most = pt.where(alike, excess, smaller), pt.where(alike, smaller, excess)
    place = pm.Beta("covariance_place", 1, 1, dims=("class", "pair"))[..., None, None]
    tables = pt.where(dependent(study)[..., None, None], least + place * (most - least), a * b)

    pm.Deterministic("covariance", (tables - a * b)[..., 1, 1], dims=("class", "pair"))
    return pm.Deterministic("pair_results", tables, dims=("class", "pair", "level", "other_level"))


def dependent(study: TestLayout) -> BoolArray:
    """By (class, pair), whether the covariance is free, and not 0."""
    return np.column_stack([pair.dependent for pair in study.pairs for _ in pair.split.labels])


def with_pairs(study: TestLayout, prevalence: Tensor, results: Tensor, location: Tensor) -> Classes:
    """Split each class by the result of each pair's first test. Given that, tests are independent.

    So a missing result is summed out, and the other tests' chances multiply the pair's whole.
    `location` is by (class, subgroup, test).
    """
    cells = study.subgroup_of_cell, study.rater_of_cell
    if not study.pairs:
        return Classes(prevalence, location[:, *cells], study.design)
    tables, tests = pair_tables(study, results), np.arange(len(study.splits))
    firsts = np.array(list(product((0, 1), repeat=len(study.pairs))))  # (part, pair)
    # By (class, part, subgroup); the location also by test.
    weights, location = pt.as_tensor(1.0), location[:, None]
    for pair, first in zip(study.pairs, firsts.T, strict=True):
        joint = tables[:, pair.rows, first[:, None]] + 1e-300
        chance = joint.sum(axis=-1)
        weights *= chance
        location = pt.where(tests == pair.second, -probits(joint / chance[..., None]), location)
        location = pt.where(
            tests == pair.first, _CERTAIN * (2 * first[:, None, None] - 1), location
        )

    classes = 2 * len(firsts)
    split = prevalence[..., None] * weights[..., study.strata.subgroup].transpose(2, 0, 1)
    return Classes(
        split.reshape((-1, classes)),
        location[:, :, *cells].reshape((classes, -1)),
        study.design.split(len(firsts)),
    )
