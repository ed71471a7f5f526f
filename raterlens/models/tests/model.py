"""The block of the model of diagnostic tests, and its parts."""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import logodds

from raterlens.common.arrays import Tensor
from raterlens.common.notices import InputError
from raterlens.common.options import argument, option
from raterlens.likelihood.design import Design
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.core.hyperparameters import prior, prior_data
from raterlens.models.core.model import Model
from raterlens.models.core.priors import (
    ALLOWANCE_MEANING,
    CLASS_MEANINGS,
    RATER_MEANINGS,
    STRATUM_MEANINGS,
    beta_parameters,
    fixed_value,
)
from raterlens.models.core.transforms import PartlyFixed, probits
from raterlens.models.parts.classes import with_classes
from raterlens.models.parts.prevalence import class_prevalence
from raterlens.models.tests import TestOptions, fitting, quantities
from raterlens.models.tests.layout import CLASS_NAMES, TestLayout, dependent, lay_out, priors_by_row

_CERTAIN = 8.0  # a probit


@dataclass(frozen=True, kw_only=True, repr=False)
class DiagnosticTestModel(TestOptions, Model):
    """Each test has a sensitivity and a specificity. Priors are flat unless you state others.

    Errors are independent, but for the pairs that you name. With the allowance, a fit adds the
    pairs that the results support, and its `model` has them.

    Args:
        pairs: tests that err together, as [("A", "B")]. A third item, "diseased" or "healthy",
            keeps a pair's covariance to that class.
        shared_effect: in place of pairs, a normal effect of the subject on every test (Qu, Tan and
            Kutner 1996). Its loading is "common" to all, or "by-test".
        rules: combinations whose accuracy to give, such as "A and B" or "2 of A,B,C".
        prevalence_covariates: columns that move a subject's odds of disease.
        accuracy_by: for some tests, a column of subgroups, in each of which their accuracy differs.
        baselines: for some covariates, the reference category. It makes numbers categories too.
        allowance: whether a second stage leads from the model's classes to the true ones. Without
            it, this is the textbook model.
        independent: whether to skip the search for copies, and for other ratings that err together.
        priors: by name, in place of the defaults. {"fixed": 1} fixes a value.

    The parameters, as `simulate` takes them and `fit.parameters` gives them:

    - prevalence: as in `RocModel`. With covariates, give baseline_prevalence, which is at their
      means, and prevalence_coefficient, the log odds ratios for a standard deviation.
    - sensitivity, specificity: (rater,). By subgroup, subgroup_sensitivity and so on.
    - covariance: (class, pair).
    - loading: one number, or (rater,).
    """

    _name = "tests"
    _functions = with_classes(
        settings=fitting.settings,
        examine=fitting.examine,
        with_each_pair=fitting.with_each_pair,
        lay_out=lay_out,
        rater_word="test",
        quantities=quantities.reported,
        counting=quantities.counting,
        in_words=fitting.in_words,
        point_from=fitting.point_from,
        class_order=fitting.class_order,
        relabel=fitting.relabel,
        check_parameters=fitting.check_parameters,
        design_notices=fitting.design_notices,
        result_notices=fitting.result_notices,
        unidentified_advice=fitting.unidentified_advice,
    )

    def _check_options(self) -> None:
        _check_pairs(self.pairs)
        if self.pairs and self.shared_effect != "none":
            raise InputError(f"Give pairs or {option('shared_effect')}, not both.")

    def _define(self, study: TestLayout) -> pm.Model:
        with pm.Model(coords=study.coords) as model:
            # Beta(1, 1) in each population, then moved by any covariates and clusters.
            prevalence = class_prevalence(study, default=1)

            # Beta(1, 1) each. The chance of each result is by (class, subgroup, test, result).
            sensitivity = _accuracy_by_subgroup(study, "sensitivity")
            specificity = _accuracy_by_subgroup(study, "specificity")
            healthy = pt.stack([specificity, 1 - specificity], axis=-1)
            results = pt.stack([healthy, pt.stack([1 - sensitivity, sensitivity], axis=-1)])
            location = -probits(results)[..., 0]

            subject_scale = 0
            if self.shared_effect != "none":
                dims = ("rater",) if self.shared_effect == "by-test" else ()
                loading = pm.HalfNormal("loading", prior(study, "loading", 1.5, ()), dims=dims)
                subject_scale = (loading + np.zeros((2, len(study.splits))))[:, study.rater_of_cell]
                location *= pt.sqrt(1 + loading**2)  # the accuracies stay means over subjects

            classes = _with_pairs(study, prevalence, results, location)

            # The class, and any shared effect, are summed and integrated out.
            LatentClassProbit(
                "ratings",
                prevalence=classes.prevalence,
                cutpoints=np.zeros((len(classes.design.extremes), len(study.splits), 1)),
                location=classes.location,
                subject_scale=subject_scale,
                design=classes.design,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model

    def _prior_meanings(self) -> dict[str, str]:
        meanings = {"prevalence": CLASS_MEANINGS["prevalence"]} | RATER_MEANINGS | STRATUM_MEANINGS
        meanings |= {"covariance": "{ fixed = 0 }, by pair"} if self.pairs else {}
        meanings |= ALLOWANCE_MEANING if self.allowance else {}
        return meanings | ({} if self.shared_effect == "none" else {"loading": "one scale"})


def _check_pairs(pairs: Any) -> None:
    if any(len(pair) < 2 or pair[2:] not in ((), *zip(CLASS_NAMES)) for pair in pairs):
        raise InputError(
            f"{argument('pairs')} is {pairs!r}; give two tests for each, and perhaps then "
            '"healthy" or "diseased". For three or more that err together, give '
            f"{option('shared_effect', 'by-test')}."
        )


def _accuracy_by_subgroup(study: TestLayout, name: str) -> Tensor:
    """A sensitivity or specificity by (subgroup, test): Beta(1, 1), unless the user states it."""
    priors, tests = priors_by_row(study, name), len(study.splits)
    variables = [_beta(name, priors[:tests], "rater")]
    if priors[tests:]:
        variables.append(_beta(f"subgroup_{name}", priors[tests:], "test_subgroup"))
    return pt.concatenate(variables)[study.accuracy_rows]


def _beta(name: str, priors: list[object], dim: str) -> Tensor:
    numbers = prior_data(name, np.array([beta_parameters(prior, name) for prior in priors]))
    fixed = np.array([fixed_value(prior, name) for prior in priors], dtype=float)
    transform = logodds if np.isnan(fixed).all() else PartlyFixed(logodds, fixed)
    return pm.Beta(name, numbers[:, 0], numbers[:, 1], dims=dim, default_transform=transform)


class _Classes(NamedTuple):
    """The likelihood's arguments. With pairs, each class is split into several."""

    prevalence: Tensor  # (stratum, class)
    location: Tensor  # (class, cell)
    design: Design


def _pair_tables(study: TestLayout, results: Tensor) -> Tensor:
    """Each pair's joint results (Vacek 1985), by (class, pair, result, other result).

    `results` are by (class, subgroup, test, result). Where the tests are positive with chances a
    and b, both are with chance ab + c. The covariance c lies between max(-ab, -(1 - a)(1 - b)) and
    min(a, b) - ab, and is uniform on that range (Dendukuri and Joseph 2001 keep it positive).
    """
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


def _with_pairs(
    study: TestLayout, prevalence: Tensor, results: Tensor, location: Tensor
) -> _Classes:
    """Split each class by the result of each pair's first test. Given that, tests are independent.

    So a missing result is summed out, and the other tests' chances multiply the pair's whole.
    `location` is by (class, subgroup, test).
    """
    cells = study.subgroup_of_cell, study.rater_of_cell
    if not study.pairs:
        return _Classes(prevalence, location[:, *cells], study.design)
    tables, tests = _pair_tables(study, results), np.arange(len(study.splits))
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
    return _Classes(
        split.reshape((-1, classes)),
        location[:, :, *cells].reshape((classes, -1)),
        study.design.split(len(firsts)),
    )
