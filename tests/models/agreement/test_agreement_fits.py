"""Fits with random raters: the exact likelihood, every method, and awkward studies."""

import json
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, ndtr
from scipy.stats import norm
from shared_studies import codes, crossed_design, public, wide

import raterlens as rl
from raterlens.inference import em

MODEL = rl.AgreementModel()
MODEL_II = {
    "cutpoints": 0.13,
    "coefficient": -0.37,
    "subject_variance": 3.45,
    "rater_variance": [0.25, 3],
}
TABLE_IV = {"cutpoints": [0.83], "subject_variance": 3.54, "rater_variance": 0.25}


def value(fit, name):
    return fit.summary(name)["estimate"].item()


@cache
def holmquist(method, seed=0):
    return rl.fit(MODEL, public("holmquist"), method, seed=seed)


@pytest.mark.slow
def test_holmquist_by_maximum_likelihood():
    fit = holmquist("ml")
    assert fit.log_likelihood == pytest.approx(-757.28, abs=0.02)
    assert (fit.n_parameters, codes(fit)) == (6, [])
    assert fit.aic == pytest.approx(2 * 757.28 + 12, abs=0.04)
    assert_allclose(fit.summary()["estimate"][:2], [0.269, 0.513], atol=0.003)
    assert_allclose(fit.summary()["estimate"][2:], [4.207, 0.628], rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_holmquist_by_mcem_from_three_distant_starts(seed):
    fit = holmquist("mcem", seed)
    paths = fit.trace.groupby("start")
    assert np.ptp(paths.head(1)["subject_variance"]) > 9
    for answers in (paths.tail(1)[["kappa_m", "kappa_ma"]], [fit.summary()["estimate"][:2]]):
        assert (np.abs(np.array(answers) - [0.269, 0.513]) < 0.005).all()
    assert (len(paths), codes(fit)) == (3, [])


@pytest.mark.slow
def test_holmquist_by_nuts_and_map():
    fit, best = holmquist("nuts"), holmquist("ml").summary()["estimate"]
    assert fit.convergence["max_rhat"] <= 1.01
    assert fit.convergence["min_ess"] >= 400
    assert fit.convergence["divergences"] == 0
    assert best.between(fit.summary()["lower"], fit.summary()["upper"]).all()
    assert 0.5 < value(holmquist("map"), "rater_variance") < value(fit, "rater_variance")
    # The raters' sds differ by a factor of 1.26, and the default draws add a noise of 0.04 to that.
    longer = rl.fit(MODEL, public("holmquist"), draws=8000)
    for name in ("rater_effect", "subject_effect"):
        sampled, optimised = longer.summary(name), holmquist("ml").summary(name)
        assert_allclose(sampled["estimate"], optimised["estimate"], atol=0.2)
        assert_allclose(sampled["sd"], optimised["sd"], rtol=0.3)
    assert fit.datatree.log_likelihood["ratings"].sizes["subject"] == 118


@cache
def small():
    parameters = {"cutpoints": [0.3], "subject_variance": 2, "rater_variance": 1}
    return MODEL.simulate(parameters, subjects=40, raters=3, seed=0)


def brute_force(ratings, cutpoint, subject_scale, rater_scale):
    """The binary log-likelihood, on a grid over all three raters' effects."""
    nodes = np.arange(-6, 6.01, 0.15)
    weights = norm.pdf(nodes) * 0.15
    positive = ndtr(subject_scale * nodes + rater_scale * nodes[:, None] - cutpoint)
    total = np.log(np.einsum("a,b,c->abc", weights, weights, weights))
    for pattern, count in wide(ratings).value_counts().items():
        first, second, third = (positive if level == "2" else 1 - positive for level in pattern)
        total += count * np.log((first[:, None] * second * weights) @ third.T)
    return logsumexp(total)


@pytest.mark.slow
def test_the_likelihood_is_exact_within_its_stated_error():
    errors = []
    for seed in range(8):
        fit = rl.fit(MODEL, small(), "ml", seed=seed)
        point = [
            fit.parameters[name].item() for name in ("cutpoints", "subject_scale", "rater_scale")
        ]
        assert fit.log_likelihood_error < 0.01
        errors.append(
            (fit.log_likelihood - brute_force(small(), *point)) / fit.log_likelihood_error
        )
    assert np.abs(errors).max() < 3.5
    assert 0.3 < np.sqrt(np.mean(np.square(errors))) < 2  # neither too modest nor too bold
    assert codes(fit) == ["few-raters"]


@pytest.mark.slow
def test_standard_errors_are_those_of_the_brute_force_information():
    fit = rl.fit(MODEL, small(), "ml")
    names = ("cutpoints", "subject_scale", "rater_scale")
    point, moves = np.array([fit.parameters[name].item() for name in names]), 0.01 * np.eye(3)

    def height(move):
        return brute_force(small(), *(point + move))

    curvature = [
        [height(a + b) - height(a - b) - height(b - a) + height(-a - b) for a in moves]
        for b in moves
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(curvature) / 0.02**2)))
    assert_allclose([fit.summary(name)["sd"].item() for name in names], errors, rtol=0.05)
    assert (np.abs([height(a) - height(-a) for a in moves]) / 0.02 * errors < 0.05).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["ml", *(pytest.param(m, marks=pytest.mark.validation) for m in ("mcem", "nuts"))]
)
def test_a_study_simulated_from_table_iv_gives_back_its_parameters(method):
    fit = rl.fit(MODEL, MODEL.simulate(TABLE_IV, subjects=148, raters=104, seed=0), method)
    truth = {"intercept": -0.83, "subject_variance": 3.54, "rater_variance": 0.25, "kappa_m": 0.529}
    for name, expected in truth.items():
        estimate, sd, *_ = fit.summary(name).iloc[0]
        assert abs(estimate - expected) < 3 * sd
    assert codes(fit) == []
    # The paper's own standard errors for the two variances.
    assert fit.summary("subject_variance")["sd"].item() == pytest.approx(0.45, rel=0.35)
    assert fit.summary("rater_variance")["sd"].item() == pytest.approx(0.04, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("studies", [6, pytest.param(100, marks=pytest.mark.validation)])
@pytest.mark.validation
def test_kappa_m_holds_while_cohens_falls(studies):
    """Tables I and II: 0.21 (sd 0.03, then 0.05) for kappa_m, and 0.19 then 0.09 for Cohen's."""
    means = {}
    for intercept in (1, 3):
        parameters = {"cutpoints": [-intercept], "subject_variance": 1, "rater_variance": 1}
        simulated = [
            MODEL.simulate(parameters, subjects=50, raters=50, seed=s) for s in range(studies)
        ]
        ours = np.mean([value(rl.fit(MODEL, ratings, "ml"), "kappa_m") for ratings in simulated])
        assert ours == pytest.approx(0.216, abs=0.005 + 3 * 0.05 / np.sqrt(studies))
        means[intercept] = np.mean(
            [rl.classical_agreement(r).loc["fleiss_kappa", "estimate"] for r in simulated]
        )
    assert means[3] < 0.13 < 0.15 < means[1]


@pytest.fixture(scope="module")
def model_ii():
    """The paper's model (ii), with its groups of raters further apart."""
    model = rl.AgreementModel(covariates="young", rater_slopes="experience")
    ratings = model.simulate(
        MODEL_II,
        subjects=80,
        raters=40,
        levels=[0, 1],
        subject_covariates={"young": [0, 1] * 40},
        rater_covariates={"experience": ["high", "low"] * 20},
        seed=0,
    )
    return rl.fit(model, ratings, "ml")


@pytest.mark.slow
def test_a_slope_on_a_raters_trait_gives_group_variances(model_ii):
    assert (codes(model_ii), model_ii.n_parameters) == (["slope-not-identified"], 5)
    groups = model_ii.summary("group_rater_variance")
    assert list(groups.index) == ["experience=high", "experience=low"]
    # Twenty raters' own variance strays far from their population's, so compare with theirs.
    drawn = model_ii.internals.bound.check_parameters(MODEL_II, np.random.default_rng(0))
    effects = drawn["rater_score"].reshape(20, 2) * drawn["rater_scale"]
    own = np.sqrt(((effects - effects.mean()) ** 2).mean(axis=0))
    # Eighty ratings fix a rater's effect to about 0.25, and so a group's spread to 0.25 / sqrt(20).
    assert_allclose(np.sqrt(groups["estimate"]), own, atol=3 * 0.25 / np.sqrt(20))


@pytest.mark.slow
def test_kappa_by_subgroup_and_its_difference(model_ii):
    high, low = {"experience": "high"}, {"experience": "low"}
    table = rl.kappa_by(model_ii, "experience").xs("kappa_m_centred", level=1)
    subject, raters = value(model_ii, "subject_variance"), model_ii.summary("group_rater_variance")
    expected = 2 / np.pi * np.arcsin(subject / (subject + raters["estimate"] + 1))
    assert_allclose(table["estimate"], expected)
    difference = rl.kappa_difference(model_ii, high, low).loc["kappa_m_centred"]
    assert difference["estimate"] == pytest.approx(expected.iloc[0] - expected.iloc[1])
    assert difference["lower"] > 0
    assert (
        expected.iloc[1]
        < rl.kappa(model_ii, high, low).loc["kappa_m", "estimate"]
        < expected.iloc[0]
    )
    with pytest.raises(rl.InputError, match="describes the subject"):
        rl.kappa(model_ii, {"young": 0}, {"young": 1})
    with pytest.raises(rl.InputError, match="no covariate age"):
        rl.kappa(model_ii, {"age": 1})


@pytest.mark.slow
def test_plots_draw_their_tables(model_ii):
    points = rl.plot_raters(model_ii).axes[0].lines[1].get_xdata()
    assert_allclose(points, np.sort(model_ii.summary("rater_effect")["estimate"]))
    points = rl.plot_kappa(model_ii, "experience").axes[0].lines[1].get_ydata()
    assert_allclose(points, rl.kappa_by(model_ii, "experience").xs("kappa_m", level=1)["estimate"])
    plt.close("all")


@pytest.mark.validation
def test_correlated_slopes_are_recovered():
    model = rl.AgreementModel(
        covariates="view", rater_slopes="view", subject_slopes="view", within_rater=False
    )
    parameters = {"cutpoints": [-0.5, 1], "coefficient": 0.5}
    parameters |= {
        "subject_variance": [[2, 0.5], [0.5, 0.8]],
        "rater_variance": [[1, -0.4], [-0.4, 0.6]],
    }
    fit = rl.fit(model, model.simulate(parameters, like=crossed_design(120, 10), seed=0), "ml")
    truth = {"coefficient": 0.5, "subject_variance": 2, "subject_slope_variance": 0.8}
    truth |= {
        "rater_slope_variance": 0.6,
        "subject_slope_correlation": 0.395,
    }
    for name, expected in truth.items():
        assert (
            fit.summary(name, ci_prob=0.997).iloc[0][["lower", "upper"]].searchsorted(expected) == 1
        )


@pytest.mark.slow
def test_the_bootstrap_resamples_raters_too():
    """With 500 subjects, nearly all the doubt about the rater variance comes from the raters."""
    ratings = MODEL.simulate(TABLE_IV | {"rater_variance": 1}, subjects=500, raters=12, seed=0)
    delta, bootstrap = (rl.fit(MODEL, ratings, "ml", bootstrap=n) for n in (0, 30))
    found = bootstrap.summary("rater_variance").iloc[0]
    assert found["sd"] == pytest.approx(delta.summary("rater_variance")["sd"].item(), rel=0.5)
    assert found["lower"] < found["estimate"] < found["upper"]
    assert bootstrap.summary("rater_effect").equals(delta.summary("rater_effect"))


@pytest.mark.slow
def test_xies_schedule_and_its_plot():
    fit = rl.fit(MODEL, small(), "mcem", schedule="xie")
    sizes = fit.trace.loc["variances 1", "draws"][1:]
    assert sizes.value_counts().to_dict() == {50: 50, 200: 30, 1000: 120}
    assert value(fit, "kappa_m") == pytest.approx(
        value(rl.fit(MODEL, small(), "ml"), "kappa_m"), abs=0.003
    )
    assert [len(axes.lines) for axes in rl.plot_mcem(fit).axes] == [3] * 6
    plt.close("all")


def test_mcem_says_when_it_stops_short(monkeypatch):
    monkeypatch.setattr(em, "_MOST_ITERATIONS", 1)
    assert {"not-converged", "starts-disagree"} <= set(codes(rl.fit(MODEL, small(), "mcem")))


@pytest.mark.slow
@pytest.mark.validation
def test_poor_weights_are_reported():
    """Hundreds of very unlike raters with three ratings each are far from normal given the data."""
    rng = np.random.default_rng(0)
    rows = {
        "subject": rng.integers(200, size=900),
        "rater": np.arange(900) // 3,
        "rating": rng.integers(2, size=900),
    }
    like, model = rl.read_ratings(pd.DataFrame(rows)), rl.AgreementModel(within_rater=False)
    ratings = model.simulate(TABLE_IV | {"rater_variance": 9}, like=like, seed=0)
    assert "poor-weights" in codes(rl.fit(model, ratings, "ml"))


def test_order_changes_no_result():
    shuffled = rl.read_ratings(small().to_long().sample(frac=1, random_state=0))
    first, second = (rl.fit(MODEL, ratings, "ml") for ratings in (small(), shuffled))
    for name in ("kappa_m", "rater_effect", "subject_effect"):
        assert_allclose(second.summary(name).loc[first.summary(name).index], first.summary(name))


PERFECT = pd.DataFrame({rater: [0] * 12 + [1] * 8 for rater in "ABCDE"})


@pytest.mark.parametrize("method", ["ml", "mcem"])
def test_perfect_agreement_has_no_maximum(method):
    with pytest.raises(rl.InputError, match="agree perfectly"):
        rl.fit(MODEL, rl.Ratings.from_wide(PERFECT), method)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "method", "code"),
    [
        (PERFECT, "nuts", "perfect-agreement"),
        (PERFECT, "map", "perfect-agreement"),
        *((PERFECT.assign(A=1), method, "constant-rater") for method in ("ml", "nuts")),
        (PERFECT.assign(A=1), "mcem", "constant-rater"),
    ],
)
def test_extreme_studies_get_a_finite_answer_and_a_warning(table, method, code):
    fit = rl.fit(MODEL, rl.Ratings.from_wide(table), method)
    assert code in codes(fit)
    assert np.isfinite(fit.summary()["estimate"]).all()
    assert np.isfinite(fit.subjects()).all(axis=None)


@pytest.mark.slow
@pytest.mark.validation
def test_repeated_readings_give_agreement_within_a_rater():
    fit = rl.fit(MODEL, public("anesthesia"))
    assert codes(fit) == []
    assert value(fit, "kappa_m") < value(fit, "kappa_m_within") < 1


@pytest.mark.slow
def test_the_command(cli, model_ii, tmp_path):
    model_ii.ratings.to_long().to_csv(tmp_path / "study.csv", index=False)
    flags = [
        "--covariates",
        "young",
        "--rater-slopes",
        "experience",
        "--baselines",
        "experience=low",
    ]
    flags += [
        "--method",
        "ml",
        "--at",
        "experience=low",
        "--at",
        "experience=low vs experience=high",
    ]
    text = cli("agreement", tmp_path / "study.csv", *flags, "--scores", tmp_path / "s.csv").out
    assert 'The reference for experience is "low".' in " ".join(text.split())
    assert "Fleiss' kappa" in text
    assert list(pd.read_csv(tmp_path / "s.csv")) == ["subject", "estimate", "sd", "lower", "upper"]

    result = json.loads(cli("agreement", tmp_path / "study.csv", *flags, "--json").out)
    assert result["log_likelihood"] == pytest.approx(model_ii.log_likelihood, abs=0.05)
    (coefficient,) = (row for row in result["estimates"] if row["quantity"] == "coefficient")
    assert (coefficient["covariate"], coefficient["class"]) == ("young", None)
    assert [row["minus"] is None for row in result["subgroups"]] == [True] * 8 + [False] * 4

    refused = cli("agreement", tmp_path / "study.csv", "--at", "young=1")
    assert (refused.status, refused.out) == (2, "")
    assert "no covariate young" in refused.err
