"""The likelihood as a PyMC distribution: its plain and fast forms, and its predictive draws."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import roc_log_likelihood, slope
from pytensor.compile import Mode
from shared_studies import (
    FORMS,
    SMALL_MODELS,
    crossed_design,
    ragged,
    two_groups,
    value_point,
)

import raterlens as rl
from raterlens.inference.density import Density
from raterlens.likelihood import plain
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.core.model import bind

PYTHON = Mode("py", "fast_compile")
EXPERTS = ["E1", "E2", "E3", "E4"]
EFFECTS = list(
    itertools.product(["none", "normal", "mixture"], ("none", "shift", "free", "normal", "mixture"))
)
slow = pytest.mark.slow


def designed():
    """Scales of two lengths, populations and verified subjects."""
    return rl.load(Path(__file__).parents[1] / "saved/format-1-designs.nc").ratings


def small_crossed():
    return crossed_design(subjects=5, raters=6)


MAIN = [
    (rl.AccuracyModel(), designed),
    (rl.RocModel(dependence="combined"), ragged),
    (rl.RocModel(raters="free"), designed),
    (rl.StagingModel(subject_effect="mixture", covariates="age"), small_crossed),
    (rl.ExpertPanelModel(experts=EXPERTS), two_groups),
    (rl.AgreementModel(covariates="age", within_rater=False), small_crossed),
]
OTHERS = [
    *((rl.RocModel(raters=r, dependence=d), ragged) for r, d in FORMS),
    (rl.RocModel(quadrature="hermite-50"), ragged),
    (rl.RocModel(raters="free", priors={"rater_spread": 0.5}), ragged),
    (rl.RocModel(raters="free", dependence="combined"), designed),
    *(
        (
            rl.StagingModel(classes=n, subject_effect=s, rater_effect=r, covariates="age"),
            small_crossed,
        )
        for n in (1, 3)
        for s, r in EFFECTS
    ),
    *(
        (
            rl.ExpertPanelModel(experts=EXPERTS, joint=j, subject_effect=s, rater_effect=r),
            two_groups,
        )
        for j in (False, True)
        for s, r in EFFECTS
    ),
    (
        rl.AgreementModel(within_rater=False, rater_slopes="unit", subject_slopes="age"),
        crossed_design,
    ),
    (
        rl.AgreementModel(rater_slopes="view", subject_slopes="view", within_rater=False),
        small_crossed,
    ),
    (rl.AgreementModel(), lambda: ragged(subjects=4, levels=3)),  # with repeated readings
]


def log_density(bound, likelihood):
    """From a point to each subject's log-likelihood, the log posterior and its gradient."""
    built = bound.model.build(bound.ratings, likelihood=likelihood)
    inputs = [built.rvs_to_values[built[p.name]] for p in bound.space.parameters]
    terms = dict(zip(built.basic_RVs, built.logp(built.basic_RVs, sum=False), strict=True))
    total = sum(term.sum() for term in terms.values())
    outputs = [terms[built["ratings"]], total, *pytensor.grad(total, inputs)]
    function = pm.compile(inputs, outputs, mode=PYTHON)

    def at(point):
        by_subject, value, *gradients = function(**value_point(bound, built, point))
        return by_subject, value, np.concatenate(gradients, axis=None)

    return at


@pytest.mark.parametrize(
    ("model", "ratings"),
    [
        MAIN[1],
        *(pytest.param(*case, marks=slow) for case in (MAIN[0], *MAIN[2:])),
        *(pytest.param(*case, marks=pytest.mark.validation) for case in OTHERS),  # 15 minutes
    ],
    ids=lambda given: getattr(given, "__name__", None) or repr(given),
)
def test_the_plain_form_the_kernel_and_the_tape_agree_with_gradients(model, ratings):
    bound = bind(model, ratings())
    point = np.random.default_rng(0).normal(0, 0.7, bound.space.size)
    expected = log_density(bound, "plain")(point)
    taped = bound.evaluate(bound.from_free(point))[0], *Density(bound, with_prior=True)(point)
    for found in (log_density(bound, "fast")(point), taped):
        for part, wanted in zip(found, expected, strict=True):
            assert_allclose(part, wanted, rtol=0, atol=1e-8)


@pytest.mark.slow
def test_the_plain_form_is_the_oracles_up_to_its_largest_scale():
    bound = bind(rl.RocModel(), ragged())
    point = np.random.default_rng(1).standard_normal(bound.space.size)
    point[bound.space.owners == "subject_scale"] = np.log([plain.LARGEST_SUBJECT_SCALE, 0.01])
    expected = roc_log_likelihood(bound.ratings, bound.from_free(point))
    assert_allclose(log_density(bound, "plain")(point)[0], expected, rtol=0, atol=1e-8)


@slow
@pytest.mark.slow
def test_only_the_plain_form_has_second_derivatives():
    bound = bind(rl.RocModel(dependence="combined"), ragged())
    point, direction = np.random.default_rng(0).normal(0, 0.7, (2, bound.space.size))

    def hessian_times_direction(likelihood):
        built = bound.model.build(bound.ratings, likelihood=likelihood)
        inputs = [built.rvs_to_values[built[p.name]] for p in bound.space.parameters]
        gradient = pt.concatenate([part.ravel() for part in pytensor.grad(built.logp(), inputs)])
        function = pm.compile(inputs, pytensor.grad(gradient @ direction, inputs), mode=PYTHON)
        return np.concatenate(function(**value_point(bound, built, point)), axis=None)

    density = Density(bound, with_prior=True)
    expected = slope(lambda x: density(x)[1] @ direction, point)
    assert_allclose(hessian_times_direction("plain"), expected, rtol=1e-5, atol=1e-5)
    with pytest.raises(NotImplementedError, match='likelihood="plain"'):
        hessian_times_direction("fast")


@slow
@pytest.mark.parametrize(
    ("model", "ratings"),
    [
        MAIN[1],
        *(pytest.param(*case, marks=pytest.mark.validation) for case in (MAIN[0], *MAIN[2:])),
    ],
    ids=lambda given: type(given).__name__,
)
def test_the_plain_form_runs_in_jax(model, ratings):
    pytest.importorskip("jax")
    bound = bind(model, ratings())
    built = model.build(bound.ratings, likelihood="plain")
    point = np.random.default_rng(0).normal(0, 0.7, bound.space.size)
    inputs = [built.rvs_to_values[built[p.name]] for p in bound.space.parameters]
    total = built.logp()
    function = pm.compile(inputs, [total, *pytensor.grad(total, inputs)], mode="JAX")
    found = np.concatenate(function(**value_point(bound, built, point)), axis=None)
    assert_allclose(found, np.append(*Density(bound, with_prior=True)(point)), rtol=0, atol=1e-8)


def test_an_unknown_form_is_refused():
    with pytest.raises(rl.InputError, match="likelihood is 'jax'; choose one of fast, plain"):
        rl.RocModel().build(ragged(), likelihood="jax")


@pytest.mark.parametrize("likelihood", ["fast", "plain"])
def test_draws_of_experts_and_others_have_the_frequencies_that_the_density_gives(likelihood):
    """Three experts and two others can give 32 patterns."""
    model = rl.ExpertPanelModel(experts=EXPERTS[:3], rater_effect="shift")
    patterns = np.array(list(itertools.product((0, 1), repeat=5)))
    bound = bind(
        model, rl.Ratings.from_wide(pd.DataFrame(patterns, columns=[*EXPERTS[:3], "a", "b"]))
    )
    values = bound.from_free(np.random.default_rng(2).normal(0, 0.5, bound.space.size))
    fixed = {p.name: values[p.name] for p in bound.space.parameters}
    ratings = pm.do(model.build(bound.ratings, likelihood=likelihood), fixed)["ratings"]

    # Other ratings than the observed ones, so that the experts' count must be taken from the value.
    logs = pm.logp(ratings, pt.as_tensor(patterns[::-1])).eval(mode=PYTHON)[::-1]
    chances = np.exp(logs + bound.log_constants())
    assert chances.sum() == pytest.approx(1)
    drawn = pm.draw(ratings, 400, random_seed=0, mode="FAST_COMPILE").reshape(-1, 5)
    counts = np.bincount(drawn @ 2 ** np.arange(4, -1, -1), minlength=32)
    expected = len(drawn) * chances
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        *((name, "FAST_COMPILE") for name in SMALL_MODELS),
        *(pytest.param(name, None, marks=pytest.mark.validation) for name in SMALL_MODELS),
    ],
)
@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_pymcs_predictive_draws_fill_the_design_of_every_model(name, mode):
    built = SMALL_MODELS[name].build(two_groups())
    options = {"model": built, "random_seed": 1, "compile_kwargs": {"mode": mode}}
    prior = pm.sample_prior_predictive(30, **options)
    prior["posterior"] = prior["prior"]
    again = pm.sample_posterior_predictive(prior, progressbar=False, **options)
    observed = prior["observed_data"]["ratings"].to_numpy()
    for drawn in (prior["prior_predictive"]["ratings"], again["posterior_predictive"]["ratings"]):
        assert drawn.dims == ("chain", "draw", "subject", "reading")
        assert ((drawn.to_numpy() < 0) == (observed < 0)).all()
        first_readings = drawn.to_numpy()[0, :, observed[:, 0] >= 0, 0]  # all by experts
        assert set(np.unique(first_readings)) == {0, 1}


@pytest.mark.parametrize(
    "wrong",
    [{"location": np.zeros((2, 2))}, {"cutpoints": np.zeros((2, 7))}, {"prevalence": [1.0]}],
)
def test_a_term_of_the_wrong_shape_is_refused(wrong):
    study = bind(rl.RocModel(), ragged()).study
    right = {"prevalence": [0.5, 0.5], "cutpoints": np.zeros((2, study.design.n_levels - 1))}
    with pytest.raises((AssertionError, ValueError), match=r"(?i)shape"):  # PyTensor's own checks
        pm.draw(LatentClassProbit.dist(design=study.design, **right | wrong), mode=PYTHON)
