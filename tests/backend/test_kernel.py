"""The kernel against the oracle and finite differences."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import log_with_pairs, normal_rule, roc_joint, roc_log_likelihood, slope
from scipy.special import logsumexp, softmax
from shared_studies import FORMS, ragged

import raterlens as rl
from raterlens.backend.kernel import likelihood
from raterlens.inference.density import Density
from raterlens.likelihood.design import Design
from raterlens.likelihood.quadrature import make_rule
from raterlens.models.core.model import bind

every_form = pytest.mark.parametrize(("raters", "dependence"), FORMS)


def bind_form(raters, dependence, ratings):
    return bind(rl.RocModel(raters=raters, dependence=dependence), ratings)


def random_point(bound, seed, spread=1.0):
    point = spread * np.random.default_rng(seed).standard_normal(bound.space.size)
    scales = bound.space.coordinates == "log"
    point[scales] = point[scales].clip(-8, 2)
    return point


def check(bound, point, rule=None):
    values, density = bound.from_free(point), Density(bound, with_prior=False)
    expected = roc_joint(bound.ratings, values, rule)
    by_subject, classes = bound.evaluate(values)
    assert_allclose(by_subject, logsumexp(expected, axis=1), rtol=0, atol=1e-8)
    assert_allclose(classes[bound.patterns.pattern_of, :, 0], softmax(expected, axis=1), atol=1e-8)
    value, gradient = density(point)
    assert value == pytest.approx(by_subject.sum(), abs=1e-9)
    assert_allclose(gradient, slope(lambda x: density(x)[0], point), rtol=1e-5, atol=1e-5)


@every_form
@pytest.mark.parametrize("levels", [2, 4])
def test_missing_and_repeated_ratings(raters, dependence, levels):
    bound = bind_form(raters, dependence, ragged(levels=levels))
    check(bound, random_point(bound, 1))


@pytest.mark.slow
@every_form
@pytest.mark.parametrize("seed", range(3))
def test_extreme_parameters(raters, dependence, seed):
    bound = bind_form(raters, dependence, ragged(seed))
    check(bound, random_point(bound, seed, spread=5), normal_rule(40, 0.05))


@every_form
def test_2000_ratings_of_one_subject(raters, dependence):
    rng = np.random.default_rng(2)
    subjects = ["busy"] * 2000 + ["quiet"] * 3
    frame = pd.DataFrame(
        {
            "subject": subjects,
            "rater": rng.integers(4, size=2003),
            "rating": rng.integers(3, size=2003),
        }
    )
    bound = bind_form(raters, dependence, rl.Ratings.from_long(frame))
    check(bound, random_point(bound, 3), normal_rule(15, 0.01))


@pytest.mark.parametrize("cutpoint", [-60.0, 12.0, 60.0])
def test_cutpoints_far_beyond_the_first_grid(cutpoint):
    values = {
        "prevalence": np.array([0.3, 0.7]),
        "cutpoints": cutpoint + np.array([[0, 1, 2], [-1, 0, 3.0]]),
        "subject_scale": np.array([1.5, 0.7]),
    }
    bound = bind_form("common", "gaussian", ragged())
    expected = roc_log_likelihood(bound.ratings, values, normal_rule(80, 0.1))
    assert_allclose(bound.evaluate(values)[0], expected, rtol=0, atol=1e-8)


@every_form
def test_all_patterns_sum_to_one(raters, dependence):
    patterns = pd.DataFrame(itertools.product(range(3), repeat=4))
    bound = bind_form(raters, dependence, rl.Ratings.from_wide(patterns))
    by_subject, _ = bound.evaluate(bound.from_free(random_point(bound, 4)))
    assert np.exp(by_subject).sum() == pytest.approx(1, abs=1e-8)


def test_the_papers_rule_is_fifty_hermite_points():
    bound = bind(rl.RocModel(quadrature="hermite-50"), ragged())
    values = bound.from_free(random_point(bound, 5) + 1)
    nodes, weights = np.polynomial.hermite.hermgauss(50)
    rule = nodes * np.sqrt(2), np.log(weights / np.sqrt(np.pi))
    expected = roc_log_likelihood(bound.ratings, values, rule)
    assert_allclose(bound.evaluate(values)[0], expected, rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("classes", [1, 3, 5])
def test_any_classes_with_locations_scales_pairs_and_known_factors(classes, paired):
    """Six cells stand for raters' effects and covariates; some classes are ruled out."""
    rng = np.random.default_rng(classes)
    cells, levels = rng.integers(-1, 6, (12, 6)), rng.integers(4, size=(12, 6))
    levels[0], cells[1] = 1, 2
    log_factors = rng.normal(size=(12, classes))
    log_factors[::3, 1:] = -np.inf
    pairs = np.tile([0, 0, 0, 3, 4, 4], (12, 1)) if paired else None
    populations = np.arange(12) % 2
    design = Design(
        subjects=np.repeat(np.arange(12), 6),
        cells=cells.ravel(),
        cutpoint_sets=np.arange(6) % 2,
        n_levels=4,
        extremes=np.arange(1, classes + 1) % 4,
        log_factors=log_factors,
        populations=populations,
        pairs=(pairs + 6 * np.arange(12)[:, None]).ravel() if paired else None,
    )
    terms = [
        rng.dirichlet(np.full(classes, 5), 2).ravel(),
        np.sort(rng.normal(size=(classes, 2, 3))),
        rng.normal(size=(classes, 6)),
        rng.uniform(-1, 2, (classes, 6)),
        rng.uniform(0.3, 1.5, classes) * paired,
        rng.uniform(0.1, 0.3, classes),
    ]
    weights = rng.normal(size=12)

    def plain(terms):
        prevalence, cutpoints, location, scale, pair_scale, share = terms
        moved = cutpoints[:, design.cutpoint_sets] - location[..., None]
        rule = normal_rule(9, 0.5)
        joint = np.log(prevalence.reshape(2, -1)[populations]) + log_factors
        for i, d in np.ndindex(joint.shape):
            readings = [(u, k) for u, k in zip(cells[i], levels[i], strict=True) if u >= 0]
            groups = [readings]
            if paired:
                rows = list(zip(cells[i], levels[i], pairs[i], strict=True))
                groups = [
                    [(u, k) for u, k, g in rows if g == pair and u >= 0] for pair in (0, 3, 4)
                ]
            uncertain = log_with_pairs(groups, moved[d], scale[d], pair_scale[d], rule)
            certain = share[d] * all(k == design.extremes[d] for _, k in readings)
            joint[i, d] += np.log(certain + (1 - share[d]) * np.exp(uncertain))
        return logsumexp(joint, axis=1)

    def fused(terms):
        rule = make_rule("auto", 6, 24 * classes, 0)
        return likelihood.likelihood(*terms, *design.patterns(levels.ravel()), rule, weights)

    by_subject, _, *gradients = fused(terms)
    assert_allclose(by_subject, plain(terms), rtol=0, atol=1e-8)
    for i, gradient in enumerate(gradients):
        expected = slope(
            lambda x, i=i: weights @ fused([*terms[:i], x, *terms[i + 1 :]])[0], terms[i]
        )
        assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("wild", [np.nan, np.inf, 800.0])
def test_a_wild_point_is_rejected(wild):
    bound = bind_form("shift", "gaussian", ragged())
    assert Density(bound, with_prior=True)(np.full(bound.space.size, wild))[0] == -np.inf
