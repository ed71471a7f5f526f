"""Each diagnostic test's sensitivity and specificity, as parameters of their own."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import logodds

from raterlens.common.arrays import Tensor
from raterlens.models.layout.diagnostic_tests import TestLayout
from raterlens.models.layout.rules import find_test
from raterlens.models.parts.hyperparameters import prior_data
from raterlens.models.parts.transforms import PartlyFixed
from raterlens.models.priors.elicitation import beta_parameters, fixed_value

FLAT = (1, 1)


def accuracy_by_subgroup(study: TestLayout, name: str) -> Tensor:
    """By (subgroup, test): Beta(1, 1), or the user's prior or fixed value."""
    priors, tests = priors_by_row(study, name), len(study.splits)
    variables = [_beta(name, priors[:tests], "rater")]
    if priors[tests:]:
        variables.append(_beta(f"subgroup_{name}", priors[tests:], "test_subgroup"))
    return pt.concatenate(variables)[study.accuracy_rows]


def priors_by_row(study: TestLayout, name: str) -> list[object]:
    """The prior of each sensitivity, or each specificity, as `accuracy_rows` numbers them.

    A prior for a test holds in each of its subgroups, but for any that has one of its own.
    """
    tests, subgroups = study.coords["rater"], study.coords.get("test_subgroup", [])
    stated = study.priors.by_label(name)
    priors: list[object] = [FLAT] * (len(tests) + len(subgroups))
    for label in sorted(stated, key=subgroups.__contains__):
        if label in subgroups:
            rows = [len(tests) + subgroups.index(label)]
        else:
            rows = study.accuracy_rows[:, find_test(label, tests, f"The prior for {name}")].tolist()
        for row in rows:
            priors[row] = stated[label]
    return priors


def _beta(name: str, priors: list[object], dim: str) -> Tensor:
    numbers = prior_data(name, np.array([beta_parameters(prior, name) for prior in priors]))
    fixed = np.array([fixed_value(prior, name) for prior in priors], dtype=float)
    transform = logodds if np.isnan(fixed).all() else PartlyFixed(logodds, fixed)
    return pm.Beta(name, numbers[:, 0], numbers[:, 1], dims=dim, default_transform=transform)
