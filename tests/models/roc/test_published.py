"""Published values, and those recomputed by separate code where the paper's are not the maximum."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import normal_rule, roc_log_likelihood
from shared_studies import SCENARIO_A, SCENARIO_C, codes, public, wide

import raterlens as rl

HOLMQUIST = [
    ("common", "independent", 9, -926.00, [0.915] * 7),
    ("common", "gaussian", 11, -849.41, [0.690] * 7),
    ("common", "finite-mixture", 11, -897.65, [0.909] * 7),
    ("shift", "independent", 21, -836.02, [0.958, 0.942, 0.906, 0.922, 0.920, 0.910, 0.960]),
    ("shift", "gaussian", 23, -711.26, [0.701, 0.718, 0.671, 0.789, 0.642, 0.702, 0.776]),
    ("shift", "finite-mixture", 23, -798.68, [0.958, 0.923, 0.907, 0.915, 0.909, 0.911, 0.955]),
    ("free", "independent", 57, -779.23, [0.939, 0.920, 0.906, 0.930, 0.954, 0.865, 0.988]),
    ("free", "gaussian", 59, -636.67, [0.600, 0.584, 0.728, 0.685, 0.575, 0.637, 0.661]),
    ("free", "finite-mixture", 59, -740.03, [0.94, 0.88, 0.91, 0.93, 0.93, 0.86, 0.99]),
    ("free", "combined", 61, -635.60, [0.614, 0.600, 0.748, 0.705, 0.593, 0.660, 0.678]),
]


@pytest.fixture
def holmquist_roc(cli, tmp_path):
    wide(public("holmquist")).to_csv(tmp_path / "slides.csv")
    return lambda *flags: json.loads(cli("roc", tmp_path / "slides.csv", "--json", *flags).out)


@pytest.mark.slow
@pytest.mark.parametrize(("raters", "dependence", "size", "log_likelihood", "auc"), HOLMQUIST)
def test_holmquist(holmquist_roc, raters, dependence, size, log_likelihood, auc):
    result = holmquist_roc("--method", "ml", "--raters", raters, "--dependence", dependence)
    assert result["log_likelihood"] == pytest.approx(log_likelihood, abs=0.02)
    assert result["n_parameters"] == size
    assert result["aic"] == pytest.approx(-2 * log_likelihood + 2 * size, abs=0.04)
    assert result["bic"] == pytest.approx(-2 * log_likelihood + np.log(118) * size, abs=0.04)
    found = [row["estimate"] for row in result["estimates"] if row["quantity"] == "auc"]
    assert_allclose(found, auc, atol=0.01)


@pytest.mark.slow
def test_the_oracle_confirms_an_optimum_above_the_papers():
    ratings = public("holmquist")
    fit = rl.fit(rl.RocModel(raters="free"), ratings, "ml")
    expected = roc_log_likelihood(ratings, fit.parameters, normal_rule(12, 0.1)).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    assert expected > -640


@pytest.mark.slow
def test_the_papers_quadrature_gives_its_figure_and_a_warning(holmquist_roc):
    result = holmquist_roc("--method", "ml", "--quadrature", "hermite-50")
    assert result["log_likelihood"] == pytest.approx(-711.37, abs=0.01)
    assert "quadrature" in [warning["code"] for warning in result["warnings"]]


@pytest.mark.validation
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.validation) for seed in range(2, 21))]
)
def test_default_holmquist_fit_converges_and_names_the_other_peaks(holmquist_roc, seed):
    result = holmquist_roc("--seed", seed)
    assert result["convergence"]["max_rhat"] <= 1.01
    assert result["convergence"]["min_ess"] >= 400
    assert result["convergence"]["divergences"] == 0
    warning, off_scale = result["warnings"]
    assert (warning["code"], off_scale["code"]) == ("multiple-modes", "classes-off-scale")
    assert "prevalence 0.53" in warning["message"]


@pytest.mark.slow
@pytest.mark.parametrize("raters", ["free", "shift"])  # the same model on a binary scale
def test_dentistry(raters):
    fit = rl.fit(rl.RocModel(raters=raters, dependence="independent"), public("dentistry"), "ml")
    assert fit.log_likelihood == pytest.approx(-7465.385, abs=0.002)
    expected = {
        "prevalence": [0.804, 0.196],
        "sensitivity": [0.403, 0.713, 0.598, 0.489, 0.915],
        "specificity": [0.989, 0.898, 0.986, 0.968, 0.695],
    }
    for name, values in expected.items():
        assert_allclose(fit.summary(name)["estimate"], values, atol=0.001)
    assert codes(fit) == []


@pytest.mark.slow
def test_dentistry_with_a_scale_for_each_class_beats_random_lca_with_one():
    assert rl.fit(rl.RocModel(), public("dentistry"), "ml").log_likelihood >= -7422.78


@pytest.mark.slow
@pytest.mark.parametrize("raters", ["free", "shift"])
def test_myocardial(raters):
    fit = rl.fit(rl.RocModel(raters=raters, dependence="independent"), public("myocardial"), "ml")
    assert fit.log_likelihood == pytest.approx(-180.698, abs=0.002)
    assert fit.summary("auc")["sd"].isna().all()  # two tests are estimated as perfect


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong", "parameters", "auc"),
    [
        ("gaussian", "finite-mixture", SCENARIO_A, 0.90),
        ("finite-mixture", "gaussian", SCENARIO_C, 0.894),
    ],
)
def test_alberts_table_3(right, wrong, parameters, auc):
    """The paper's estimates at this size have a standard deviation of about 0.011."""
    models = [rl.RocModel(raters="common", dependence=dependence) for dependence in (right, wrong)]
    estimates = []
    for seed in range(5):
        ratings = models[0].simulate(parameters, subjects=500, raters=7, seed=seed)
        good, bad = (rl.fit(model, ratings, "ml") for model in models)
        assert good.log_likelihood > bad.log_likelihood
        estimates.append(good.summary("auc")["estimate"].iloc[0])
    assert_allclose(estimates, auc, atol=0.035)
    assert np.mean(estimates) == pytest.approx(auc, abs=0.015)
