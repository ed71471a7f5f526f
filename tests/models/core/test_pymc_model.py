"""`model.build` gives an ordinary PyMC model, and the compiled density is that model's."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import roc_log_likelihood, slope
from pytensor.compile.mode import Mode
from scipy import stats
from scipy.special import ndtri
from shared_studies import crossed_design, ragged, three_levels, value_point

import raterlens as rl
from raterlens.backend.functions import ArrayFunction
from raterlens.backend.op import Kernel
from raterlens.inference.density import Density
from raterlens.models.core.model import bind
from raterlens.models.core.transforms import probits

PRIORS = {
    "prevalence": (2, 7),
    "subject_scale": (0.5, 2),
    "rater_shift": 0.7,
    "certain_share": (2, 9),
}


@pytest.fixture(scope="module")
def bound():
    return bind(rl.RocModel(dependence="combined", priors=PRIORS), ragged())


@pytest.fixture
def point(bound):
    return np.random.default_rng(0).standard_normal(bound.space.size)


def test_the_posterior_has_the_documented_priors_and_the_transforms_jacobian(bound, point):
    values = bound.from_free(point)
    leaning = np.linspace(3, 1, 4)
    expected = (
        stats.beta(2, 7).logpdf(values["prevalence"][1])
        + stats.dirichlet(leaning).logpdf(values["level_probabilities"][0])
        + stats.dirichlet(leaning[::-1]).logpdf(values["level_probabilities"][1])
        + stats.halfnorm(scale=[0.5, 2]).logpdf(values["subject_scale"]).sum()
        + stats.beta(2, 9).logpdf(values["certain_share"]).sum()
        + stats.norm(0, 0.7).logpdf(point[bound.space.owners == "rater_shift"]).sum()
        + roc_log_likelihood(bound.ratings, values).sum()
    )

    def independent_values(x):
        values = bound.from_free(x)
        simplexes = [values[name][..., :-1] for name in ("prevalence", "level_probabilities")]
        shifts = x[bound.space.owners == "rater_shift"]
        parts = [*simplexes, shifts, values["subject_scale"], values["certain_share"]]
        return np.concatenate(parts, axis=None)

    matrix = [slope(lambda x, i=i: independent_values(x)[i], point) for i in range(len(point))]
    density = Density(bound, with_prior=True)
    value, gradient = density(point)
    assert value == pytest.approx(expected + np.linalg.slogdet(matrix)[1], abs=1e-6)
    assert_allclose(gradient, slope(lambda x: density(x)[0], point), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "mode", [Mode("py", "fast_run"), pytest.param("CVM", marks=pytest.mark.slow)]
)
def test_compiled_density_equals_pymc_and_calls_the_kernel_once(bound, point, mode):
    model = bound.build()
    free = [
        point[bound.space.owners == p.name].reshape(p.free_shape) for p in bound.space.parameters
    ]
    function = pytensor.function(model.value_vars, [model.logp(), model.dlogp()], mode=mode)
    value, gradient = Density(bound, with_prior=True)(point)
    assert_allclose(np.concatenate(function(*free), axis=None), [value, *gradient], rtol=1e-9)
    assert sum(isinstance(n.op, Kernel) for n in function.maker.fgraph.apply_nodes) == 1


def test_coordinates_survive_the_round_trip(bound, point):
    assert_allclose(bound.to_free(bound.from_free(point)), point, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        rl.RocModel(raters="free", dependence="finite-mixture", priors={"rater_spread": (0.5, 1)}),
        rl.StagingModel(subject_effect="mixture", rater_effect="mixture", covariates="age"),
        rl.AgreementModel(covariates=["view", "age"], rater_slopes="view", subject_slopes="view"),
    ],
    ids=repr,
)
def test_the_tape_of_every_kind_of_model_is_pymcs_density(model):
    bound = bind(model, crossed_design())
    built, density = bound.build(), Density(bound, with_prior=True)
    point = np.random.default_rng(0).normal(0, 0.5, bound.space.size)
    free = value_point(bound, built, point)
    plain = pytensor.function(built.value_vars, built.logp(), mode=Mode("py", None))
    assert density(point)[0] == pytest.approx(plain(**free), rel=1e-8)
    assert_allclose(density(point)[1], slope(lambda x: density(x)[0], point), rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_users_add_terms_and_sample_with_plain_pymc():
    ratings = three_levels()
    with rl.RocModel(dependence="independent").build(ratings) as model:
        pm.Binomial("survey", n=5000, p=model["prevalence"][1], observed=1500)
        pm.Deterministic("gap", model["cutpoints"][0, 0] - model["cutpoints"][1, 0])
        options = {"random_seed": 1, "progressbar": False}
        trace = pm.sample(100, tune=200, chains=2, **options)
        pm.compute_log_likelihood(trace, progressbar=False)
        replicates = pm.sample_posterior_predictive(trace, **options).posterior_predictive

    # The survey outweighs the ratings, which were simulated at 0.4.
    assert float(trace.posterior["prevalence"][..., 1].mean()) == pytest.approx(0.305, abs=0.02)
    by_subject = trace.log_likelihood["ratings"]
    assert by_subject.dims == ("chain", "draw", "subject")
    first = {name: value.values[0, 0] for name, value in trace.posterior.items()}
    assert_allclose(by_subject[0, 0], roc_log_likelihood(ratings, first), atol=1e-8)
    assert replicates["ratings"].shape == (2, 100, 300, 5)
    assert set(np.unique(replicates["ratings"])) == {0, 1, 2}


@pytest.mark.slow
def test_prior_predictive_draws_keep_the_design(bound):
    prior = pm.sample_prior_predictive(20, model=bound.build(), random_seed=1)
    drawn = prior.prior_predictive["ratings"].values[0]
    assert ((drawn < 0) == (bound.design.padded(bound.observed) < 0)).all()
    assert (np.diff(prior.prior["cutpoints"], axis=-1) >= 0).all()


def test_probits_are_accurate_in_both_tails():
    small = np.geomspace(1e-200, 0.4, 200)
    shares = pt.dmatrix()
    function = ArrayFunction({shares: (200, 3)}, [probits(shares)])
    (found,) = function(np.column_stack([small, 1 - 2 * small, small]))
    assert_allclose(found, np.column_stack([ndtri(small), -ndtri(small)]), rtol=1e-12)
