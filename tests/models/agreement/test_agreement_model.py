"""The agreement model's likelihood, closed forms, covariates and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import log_between, log_with_pairs, normal_rule, slope
from scipy import integrate, stats
from scipy.special import logsumexp, ndtr, ndtri
from shared_studies import crossed_design, value_point

import raterlens as rl
from raterlens.models.agreement.quantities import agreement_between, kappa_m, kappa_ma
from raterlens.models.core.model import bind


def rho(subject, rater):
    return subject / (subject + rater + 1)


@pytest.mark.parametrize(
    ("subject", "rater", "levels", "expected"),
    [(3.54, 0.25, 2, 0.529), (1, 1, 2, 0.216), (5, 5, 2, 0.300), (9.295, 0.358, 4, 0.484)],
)
def test_published_kappas(subject, rater, levels, expected):
    assert kappa_m(rho(subject, rater), levels) == pytest.approx(expected, abs=6e-4)


def over_subjects(function):
    return integrate.quad(lambda z: function(z) * stats.norm.pdf(z), -10, 10, epsabs=1e-12)[0]


@pytest.mark.parametrize("share", [0.0, 0.3, 0.95])
def test_equation_3(share):
    def positive(z):
        return ndtr(z * np.sqrt(share / (1 - share)))

    expected = 1 - 4 * over_subjects(lambda z: positive(z) * (1 - positive(z)))
    assert_allclose([kappa_m(share, 2), kappa_ma(share)], expected, atol=1e-9)


@pytest.mark.parametrize("levels", [2, 3, 6])
@pytest.mark.parametrize("means", [(0, 0), (1, 1), (0.8, -0.3), (0, 2)])
def test_equation_4_for_unlike_raters(levels, means):
    subject, raters = 1.7, np.array([0.2, 1.5])
    spreads = np.sqrt(1 + subject**2 + raters)
    edges = ndtri(np.linspace(0, 1, levels + 1))[:, None] * spreads

    def agree(z):
        return (
            np.diff(ndtr((edges - subject * z - means) / np.sqrt(1 + raters)), axis=0).prod(1).sum()
        )

    found = kappa_m(subject**2 / spreads.prod(), levels, *(means / spreads))
    assert found == pytest.approx((levels * over_subjects(agree) - 1) / (levels - 1), abs=1e-9)


def test_equation_4_is_not_corrected_for_chance():
    assert kappa_m(0.0, 2, 1.0, 1.0) == pytest.approx(0.47, abs=5e-3)


def paired_study(size, **columns):
    """Each subject has two raters of its own, so agreements are independent and can be counted."""
    rater = np.arange(size * 4) // 2
    rows = {"subject": rater // 2, "rater": rater, "rating": rater % 2}
    return pd.DataFrame(rows | {name: np.tile(value, size) for name, value in columns.items()})


@pytest.mark.slow
@pytest.mark.parametrize("levels", [2, 4])
def test_closed_forms_count_the_agreements_in_simulated_ratings(levels, any_raters):
    model = rl.AgreementModel()
    parameters = {"subject_variance": 3, "rater_variance": 1.2, "subject_rater_variance": 0.8}
    parameters["cutpoints"] = np.sqrt(6) * ndtri(np.arange(1, levels) / levels)
    like = rl.read_ratings(paired_study(20_000), levels=range(levels), as_typed=True)
    given = model.simulate(parameters, like=like, seed=0).codes.level.reshape(-1, 4)
    bound = bind(model, like)
    values = bound.check_parameters(parameters, np.random.default_rng(0))
    for name, other in (("kappa_m", 2), ("kappa_m_within", 1)):
        counted = (levels * (given[:, 0] == given[:, other]).mean() - 1) / (levels - 1)
        assert bound.quantities[name].compute(values) == pytest.approx(counted, abs=0.02)


@pytest.mark.slow
def test_unlike_raters_kappa_counts_their_agreements(any_raters):
    model = rl.AgreementModel(covariates="senior", rater_slopes="senior", within_rater=False)
    parameters = {
        "cutpoints": 0,
        "coefficient": 1.2,
        "subject_variance": 2,
        "rater_variance": [3, 0.3],
    }
    like = rl.read_ratings(paired_study(20_000, senior=[0, 0, 1, 1]), as_typed=True)
    given = model.simulate(parameters, like=like, seed=0).codes.level.reshape(-1, 4)
    bound = bind(model, like)
    values = bound.check_parameters(parameters, np.random.default_rng(0))
    found = agreement_between(bound.study, {"senior": 0}, {"senior": 1})["kappa_m"].compute(values)
    assert found == pytest.approx(2 * (given[:, 0] == given[:, 2]).mean() - 1, abs=0.02)


MODELS = [
    rl.AgreementModel(covariates=["age", "unit", "view", "age:view"], noise=False),
    rl.AgreementModel(rater_slopes="unit", subject_slopes="age"),
    rl.AgreementModel(covariates="view", rater_slopes="view", subject_slopes="view"),
]


@pytest.fixture(params=MODELS, ids=["fixed", "constant slopes", "varying slopes"])
def bound(request):
    return bind(request.param, crossed_design(subjects=8, raters=6))


@pytest.mark.slow
def test_likelihood_given_the_rater_effects_matches_the_oracle(bound):
    values = bound.from_free(0.5 * np.random.default_rng(1).standard_normal(bound.space.size))
    long, model = bound.ratings.to_long(), bound.model
    age, view = long["age"].astype(float).to_numpy(), long["view"].astype(float).to_numpy()
    unit = pd.get_dummies(long["unit"]).to_numpy(float)
    ones, scores = np.ones(len(long)), values["rater_score"][bound.ratings.codes.rater]

    def factor(role):
        return np.linalg.cholesky(getattr(bound.study.structure, role).covariance(values))

    second = np.zeros(len(long))
    if not model.rater_slopes:
        location = np.column_stack([age, unit[:, 1:], view, age * view]) @ values["coefficient"]
        location += values["rater_scale"] * scores[:, 0]
        scales = values["subject_scale"] * ones
    elif not model.covariates:
        location = unit @ values["rater_scale"] * scores[:, 0]
        scales = np.linalg.norm(
            np.column_stack([ones, age - age.mean()]) @ factor("subject"), axis=1
        )
    else:
        rows = np.column_stack([ones, view])
        location = view * values["coefficient"] + (rows @ factor("rater") * scores).sum(axis=1)
        scales, second = (rows @ factor("subject")).T

    outer = list(zip(*normal_rule(7, 2.0), strict=True)) if second.any() else [(0, 0)]
    rule, expected = normal_rule(7, 1.75), []
    for _, rows in long.groupby("subject", sort=False):
        groups = [list(group["rating"].cat.codes.items()) for _, group in rows.groupby("rater")]
        terms = [
            log_weight
            + log_with_pairs(
                groups,
                values["cutpoints"] - (location + second * node)[:, None],
                scales,
                values["subject_rater_scale"],
                rule,
            )
            for node, log_weight in outer
        ]
        expected.append(logsumexp(terms))
    assert_allclose(bound.evaluate(values)[0], expected, atol=1e-4 if second.any() else 1e-6)


@pytest.mark.slow
def test_the_pymc_graph_gives_the_same_likelihood_and_its_gradient(bound):
    model, space = bound.build(), bound.space
    point = 0.5 * np.random.default_rng(2).standard_normal(space.size)
    free = value_point(bound, model, point)
    outputs = [model.observedlogp, model.dlogp(model.free_RVs), model.logp()]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    value, gradient, _ = function(free)
    assert value == pytest.approx(bound.evaluate(bound.from_free(point))[0].sum())
    direction = {name: np.cos(7 * part) for name, part in free.items()}
    along = slope(
        lambda t: function({k: v + t * direction[k] for k, v in free.items()})[2], np.zeros(1)
    )
    move = np.concatenate([direction[v.name] for v in model.value_vars], axis=None)
    assert gradient @ move == pytest.approx(along.item(), rel=1e-5)


def test_subject_effects_are_posterior_moments():
    ratings = crossed_design(subjects=4, raters=5)
    bound = bind(rl.AgreementModel(within_rater=False), ratings)
    values = bound.from_free(np.random.default_rng(3).standard_normal(bound.space.size))
    nodes, log_weights = normal_rule(9, 0.2)
    effects, edges = values["subject_scale"] * nodes, np.r_[-np.inf, values["cutpoints"], np.inf]
    mine = ratings.codes.subject == 2
    latent = (values["rater_scale"] * values["rater_score"])[ratings.codes.rater[mine]] + effects
    level = ratings.codes.level[mine, None]
    weights = np.exp(
        log_weights + log_between(edges[level] - latent, edges[level + 1] - latent).sum(0)
    )
    mean = np.average(effects, weights=weights)
    expected = mean, np.average((effects - mean) ** 2, weights=weights)
    effects = bound.quantities["subject_effect"]
    assert_allclose([effects.compute(values)[2], effects.variance(values)[2]], expected, rtol=1e-6)


def test_categories_are_named_and_their_reference_is_said():
    ratings = crossed_design()
    model = rl.AgreementModel(covariates=["unit", "view"], baselines={"unit": "ward", "view": 1})
    bound = bind(model, ratings)
    assert bound.coords["covariate"] == ("unit=clinic", "unit=lab", "view=0")
    assert 'The reference for unit is "ward".' in bound.notes()


def test_a_column_name_is_never_evaluated():
    long = crossed_design().to_long().rename(columns={"age": "print(1/0) ~ x"})
    bound = bind(rl.AgreementModel(covariates="print(1/0) ~ x"), rl.read_ratings(long))
    assert bound.coords["covariate"] == ("print(1/0) ~ x",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": "site"}, 'no covariate "site". They have: age, unit, view'),
        ({"covariates": "fixed"}, '"fixed" is always "7"'),
        ({"covariates": ["age", "months"]}, '"months" is collinear with the intercept, age'),
        ({"covariates": "gappy"}, '"gappy" is missing in 1 of .* subject "s0" and rater "r1"'),
        ({"covariates": "typo"}, '"typo" is not a number in 1 of .* "12 yrs"'),
        ({"covariates": "unit", "baselines": {"unit": "home"}}, "one of clinic, lab, ward"),
        ({"baselines": {"unit": "lab"}}, "baseline for unit, which the model lacks"),
        ({"covariates": "name"}, "leaves no rater variance"),
        ({"rater_slopes": ["unit", "years"]}, "not identified"),
    ],
)
def test_unusable_covariates_are_refused(options, message):
    long = crossed_design(raters=12).to_long()
    long = long.assign(fixed=7, months=long["age"].astype(float) * 12, name=long["rater"])
    long = long.assign(gappy=long["age"], typo=long["age"], years=long["rater"].str[1:])
    row = long.index[(long["subject"] == "s0") & (long["rater"] == "r1")][0]
    long.loc[row, ["gappy", "typo"]] = [None, "12 yrs"]
    with pytest.raises(rl.InputError, match=message):
        rl.fit(rl.AgreementModel(**options), rl.read_ratings(long, as_typed=True), "ml")


def test_within_rater_needs_repeats():
    model = rl.AgreementModel()
    parameters = {"cutpoints": [0], "subject_variance": 1, "rater_variance": 1}
    ratings = model.simulate(parameters, subjects=9, raters=3, seed=0)
    with pytest.raises(rl.InputError, match="needs repeated readings"):
        replace(model, within_rater=True).build(ratings)
