"""Predictive checks, and sensitivity to the priors."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from shared_studies import (
    METHODS,
    SMALL_MODELS,
    crossed_design,
    holmquist_fit,
    ragged,
    small_fit,
    three_levels,
    two_groups,
    wide,
)

import raterlens as rl
from raterlens.diagnostics.checks.statistics import Arrangement, against_replicates
from raterlens.models.core.model import bind

INDEPENDENT = rl.RocModel(dependence="independent")


def test_the_statistics_of_a_ragged_study_are_those_of_pandas():
    ratings = ragged(subjects=60)
    long = ratings.to_long().assign(y=lambda t: t["rating"].cat.codes.astype(int)).reset_index()
    study = Arrangement(ratings)
    levels = ratings.codes.by_subject(ratings.codes.level)
    ours = {k: pd.Series(s.compute(levels), s.index) for k, s in study.statistics().items()}

    both = long.merge(long, on="subject")
    assert ("r1", "r1") in ours["correlation"]
    for first, second in ours["correlation"].index:
        pair = both[(both["rater_x"] == first) & (both["rater_y"] == second)]
        if first == second:
            pair = pair[pair["index_x"] < pair["index_y"]]
        else:
            assert ours["correlation"][first, second] == pytest.approx(
                pair["y_x"].corr(pair["y_y"])
            )
        assert ours["agreement"][first, second] == pytest.approx(
            (pair["y_x"] == pair["y_y"]).mean()
        )
    rest = both[both["rater_x"] != both["rater_y"]].groupby(["rater_x", "index_x"])[["y_x", "y_y"]]
    for rater, part in rest.mean().groupby("rater_x"):
        assert ours["raters"][rater] == pytest.approx(part["y_x"].corr(part["y_y"]))
    shares = pd.crosstab(long["rater"], long["rating"], normalize="index").stack()
    assert_allclose(ours["level_use"], shares.loc[list(ours["level_use"].index)])
    by_subject = long.groupby("subject")["y"]
    totals = {str(total): n for total, n in by_subject.sum().value_counts().items()}
    assert ours["total_score"][lambda n: n > 0].to_dict() == totals
    assert ours["unanimous"].item() == (by_subject.nunique()[by_subject.size() > 1] == 1).mean()


@pytest.mark.slow
def test_holmquists_correlations_need_the_subject_effect():
    independent = rl.check(holmquist_fit("independent"))["correlation"]
    assert len(independent.table) == 21
    assert len(independent.flagged) > 21 / 2
    assert "overstates accuracy" in independent.sentence
    assert len(rl.check(holmquist_fit("gaussian"))["correlation"].flagged) <= 3


@pytest.mark.validation
def test_the_models_own_data_are_rarely_flagged():
    truth, alarms = rl.fit(INDEPENDENT, three_levels(), "ml").parameters, []
    for seed in range(20):
        ratings = INDEPENDENT.simulate(truth, subjects=100, raters=5, seed=seed)
        checks = rl.check(rl.fit(INDEPENDENT, ratings, "map", starts=2), replicates=200)
        alarms.append(checks.summary()["flagged"] > 0)
    assert (pd.DataFrame(alarms).sum() <= stats.binom.ppf(0.99, 20, 0.05)).all()


@pytest.mark.validation
def test_data_simulated_from_the_holmquist_posterior_are_rarely_flagged():
    fit = holmquist_fit("gaussian")
    studies = (fit.model.simulate(fit.parameters, like=fit.ratings, seed=s) for s in range(30))
    flags = [
        len(rl.check(rl.fit(fit.model, s, draws=500, starts=2))["correlation"].flagged)
        for s in studies
    ]
    assert np.count_nonzero(flags) <= stats.binom.ppf(0.99, 30, 0.05)


@pytest.mark.validation
def test_flags_keep_their_error_rate_yet_find_one_value_among_many():
    rng, index = np.random.default_rng(0), pd.RangeIndex(200)
    replicates = rng.poisson(np.geomspace(0.01, 50, 200), (700, 200)).astype(float)
    tables = [against_replicates(row, replicates[200:], index, 1, 0.95) for row in replicates[:200]]
    assert sum(table["flagged"].any() for table in tables) <= stats.binom.ppf(0.99, 200, 0.05)
    odd = replicates[0] + 60 * (index == 199)
    assert against_replicates(odd, replicates[200:], index, 1, 0.95)["flagged"][199]


@pytest.mark.slow
def test_a_mistyped_subject_fits_worst():
    parameters = {"prevalence": 0.5, "cutpoints": [[1.2, 2.5], [-2.5, -1.2]]}
    model = rl.RocModel(raters="common", dependence="independent")
    table = wide(model.simulate(parameters, subjects=150, raters=8, seed=0)).astype(int)
    table.loc["42"] = [1, 3] * 4
    check = rl.check(rl.fit(model, rl.Ratings.from_wide(table), "map"))["subjects"]
    assert list(check.flagged.index) == ["42"]
    assert "42" in check.sentence


@pytest.mark.slow
def test_a_careless_rater_fits_worst():
    table = wide(three_levels())
    table["C"] = np.random.default_rng(0).permutation(table["C"])
    fit = rl.fit(
        rl.RocModel(raters="common", dependence="independent"), rl.read_ratings(table), "ml"
    )
    worst = rl.check(fit)["raters"].table.iloc[0]
    assert (worst.name, worst["flagged"]) == ("C", True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", SMALL_MODELS)
def test_every_model_and_method_reproduces_the_use_of_the_levels(model, method):
    checks = rl.check(small_fit(model, method), replicates=100)
    assert ("priors" in checks) == (method == "nuts")
    use = checks["level_use"].table
    assert_allclose(
        use.groupby("level").mean()["expected"], use.groupby("level").mean()["observed"], atol=0.06
    )
    assert len(checks["subjects"].table) == 59


def test_each_check_has_a_plot_a_sentence_and_a_notebook_form():
    checks = rl.check(small_fit("roc", "nuts"), replicates=100)
    assert len(checks) == 9
    for check in checks.values():
        figure = check.plot()
        assert figure.axes[0].has_data()
        assert check.sentence.endswith(".")
        assert "<table" in check._repr_html_()
        plt.close(figure)
    with pytest.raises(KeyError, match="There are: correlation"):
        checks["correlations"]


@pytest.mark.slow
def test_prior_checks_flag_a_prior_that_rules_the_ratings_out():
    assert not rl.check_prior(INDEPENDENT, two_groups()).summary()["flagged"].any()
    never = {"level_probabilities": (200, 1), "rater_shift": 0.05}
    check = rl.check_prior(INDEPENDENT, two_groups(), priors=never)["level_use"]
    assert check.table["flagged"].all()
    assert "than the prior expects" in check.sentence


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        rl.RocModel(dependence="combined", priors={"rater_shift": (0.5, 2)}),
        rl.StagingModel(classes=3, rater_effect="mixture", covariates=["age", "unit"]),
    ],
)
def test_the_priors_of_the_checks_are_those_of_the_pymc_model(model):
    bound, rng = bind(model, crossed_design(8)), np.random.default_rng(0)
    draw = bound.graph.prior_sampler(rng)
    built, draws = bound.build(), [draw() for _ in range(1500)]
    for p in bound.graph.parameters:
        ours = np.array([values[p.name] for values in draws])
        theirs = pm.draw(built[p.name], 1500, random_seed=0, mode="FAST_COMPILE")
        assert (
            stats.ks_2samp(ours.reshape(1500, -1)[:, -1], theirs.reshape(1500, -1)[:, -1])[1] > 1e-3
        )
        log_density = pm.logp(built[p.name], ours[0]).sum().eval(mode="FAST_COMPILE")
        assert bound.graph.log_priors(draws[0])[p.name] == pytest.approx(log_density)


@pytest.mark.slow
def test_power_scaling_names_a_prior_that_outweighs_the_ratings():
    fit = rl.fit(INDEPENDENT, three_levels(), priors={"prevalence": (4000, 6000)}, starts=2)
    table = rl.prior_sensitivity(fit)
    assert table.loc[("prevalence", "1"), "driven_by"] == "prior"
    assert "prior" not in set(table.loc["auc", "driven_by"])
    theirs = az.psense(fit.datatree, var_names="auc", group="likelihood")["auc"]
    assert_allclose(table.loc["auc", "likelihood"], theirs, atol=0.02)
    with pytest.raises(rl.InputError, match="needs draws"):
        rl.prior_sensitivity(small_fit("roc", "ml"))


@pytest.mark.slow
def test_the_shift_foretells_a_refit_with_the_prior_doubled():
    def fit(times):
        priors = {"prevalence": (40 * times, 10 * times), "level_probabilities": 0.5 * times}
        return rl.fit(model, three_levels(), priors=priors, starts=2)

    model = rl.RocModel(raters="common", dependence="independent")
    once, twice = fit(1), fit(2)
    moved = (twice.summary("prevalence") - once.summary("prevalence")).loc["1", "estimate"]
    assert rl.prior_sensitivity(once).loc[("prevalence", "1"), "shift"] == pytest.approx(
        moved, rel=0.3
    )


def test_a_model_with_no_accuracy_is_not_said_to_overstate_it():
    model = rl.StagingModel(classes=1, subject_effect="none", rater_effect="none")
    sentence = rl.check(rl.fit(model, two_groups(), "map"), replicates=200)["correlation"].sentence
    assert "more in common than the model allows" in sentence
    assert "accuracy" not in sentence
