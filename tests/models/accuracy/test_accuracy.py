"""The accuracy model: its mathematics against plain integration, and its answers."""

import itertools
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from shared_studies import (
    SEVERITY,
    codes,
    holmquist_fit,
    one_severity,
    public,
    small_fit,
    two_groups,
    wide,
)

import raterlens as rl
from raterlens.models.core.model import bind, examined
from raterlens.models.parts.matrices import normal_cdf_2d
from validation.verdict import prediction_errors, simulated_panel

slow = pytest.mark.slow
GRID = np.linspace(-9, 9, 36_000)
SHORT = {"draws": 400, "chains": 2}


def plain_classes(parameters):
    """Each class's density on the grid, times its share. The moments are solved for numerically."""
    p, share, ratio = (parameters[k] for k in ("prevalence", "class_share", "sd_ratio"))
    gap = optimize.brentq(lambda gap: p * (1 - p) * gap**2 - share, 0, 50)
    sd = optimize.brentq(lambda sd: (1 - p) * sd**2 + p * (ratio * sd) ** 2 + share - 1, 0, 5)
    densities = stats.norm.pdf(GRID, [[-p * gap], [(1 - p) * gap]], [[sd], [ratio * sd]])
    return densities * np.array([[1 - p], [p]]) * (GRID[1] - GRID[0])


def plain_levels(parameters):
    """P(level | severity), by (rater, level, node)."""
    latent = np.array(parameters["loading"])[:, None, None] * GRID
    below = stats.norm.cdf(np.array(parameters["cutpoints"])[..., None] - latent)
    return np.diff(below, axis=1, prepend=0, append=1)


def plain_auc(levels, negative, positive):
    low, high = (levels @ part / part.sum() for part in (negative, positive))
    wins = np.sign(np.arange(low.shape[1]) - np.arange(low.shape[1])[:, None]) / 2 + 0.5
    return np.einsum("ja,ab,jb->j", low, wins, high)


def at_truth(model, ratings, parameters=SEVERITY):
    bound = bind(model, ratings)
    return bound, bound.check_parameters(parameters, np.random.default_rng(0))


def test_the_likelihood_and_both_answers_are_those_of_plain_integration():
    ratings = one_severity()
    bound, values = at_truth(rl.AccuracyModel(verdict="3"), ratings)
    classes, levels = plain_classes(SEVERITY), plain_levels(SEVERITY)
    given = wide(ratings).map(ratings.levels.index).to_numpy(dtype=int)
    joint = levels[np.arange(len(levels)), given].prod(axis=1) * classes.sum(axis=0)
    assert_allclose(bound.evaluate(values)[0], np.log(joint.sum(axis=1)), atol=1e-7)

    def reported(name):
        return bound.quantities[name].compute(values)

    assert_allclose(reported("auc"), plain_auc(levels, *classes), atol=1e-8)
    assert_allclose(reported("auc_deviation"), reported("auc") - reported("mean_auc"))
    calls = levels[:, 2]
    verdict = calls.mean(axis=0) > 0.5
    negative, positive = classes.sum(axis=0) * ~verdict, classes.sum(axis=0) * verdict
    assert_allclose(reported("verdict_auc"), plain_auc(levels, negative, positive), atol=2e-4)
    assert_allclose(reported("verdict_prevalence"), positive.sum(), atol=2e-4)
    assert_allclose(reported("verdict_sensitivity"), calls @ positive / positive.sum(), atol=5e-4)
    assert_allclose(
        reported("verdict_specificity"), 1 - calls @ negative / negative.sum(), atol=5e-4
    )
    chances = bound.class_chances(verdict=True)(values)[bound.patterns.pattern_of, 1]
    assert_allclose(chances, joint @ verdict / joint.sum(axis=1), atol=2e-3)


def test_with_equal_variances_a_subjects_chance_is_that_of_bayes_rule():
    bound, values = at_truth(rl.AccuracyModel(), one_severity(), SEVERITY | {"sd_ratio": 1})
    expected = bound.evaluate(values)[1][..., 0]
    assert_allclose(bound.class_chances(verdict=False)(values), expected, atol=1e-6)


def test_the_bivariate_normal_is_scipys():
    for x, y, r in itertools.product([-3, 0, 0.4], [-0.2, 0, 2], [0, 0.6, 0.99]):
        expected = stats.multivariate_normal.cdf([x, y], cov=[[1, r], [r, 1]], abseps=1e-9)
        assert normal_cdf_2d(*map(np.array, (x, y, r))) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("sd_ratio", [0.2, 0.7, 1.5, 5])
@pytest.mark.parametrize("verdict", [False, True])
def test_a_higher_rating_never_lowers_the_chance(sd_ratio, verdict):
    every = rl.read_ratings(
        pd.DataFrame(itertools.product([1, 2, 3], repeat=5), columns=list("EDCBA"))
    )
    parameters = SEVERITY | {"sd_ratio": sd_ratio, "class_share": 0.2}
    bound, values = at_truth(rl.AccuracyModel(verdict=2), every, parameters)
    chances = bound.class_chances(verdict)(values)[bound.patterns.pattern_of, 1].reshape([3] * 5)
    assert min(np.diff(chances, axis=axis).min() for axis in range(5)) > -1e-12


@cache
def fitted(**options):
    return rl.fit(rl.AccuracyModel(**options), one_severity(), **SHORT)


def width(fit, quantity):
    table = fit.summary(quantity)
    return (table["upper"] - table["lower"]).mean()


@slow
def test_the_intervals_hold_the_simulated_truth_and_the_verdict_is_the_firmest():
    fit = fitted(verdict=3)
    bound, values = at_truth(fit.model, fit.ratings)
    for name in ("auc", "verdict_auc", "auc_deviation", "verdict_prevalence"):
        table, truth = fit.summary(name, ci_prob=0.999), bound.quantities[name].compute(values)
        assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert max(width(fit, "verdict_auc"), width(fit, "auc_deviation")) < width(fit, "auc")


@pytest.mark.slow
def test_a_range_or_a_stated_prior_is_followed():
    narrow = fitted(prevalence=(0.3, 0.36)).summary("prevalence").loc["1"]
    assert_allclose(narrow[["lower", "upper"]], [0.3, 0.36], atol=0.01)
    model = rl.AccuracyModel(priors={"sensitivity": {"C >= 3": (700, 300)}})
    stated = rl.fit(model, one_severity(), **SHORT).summary("sensitivity").loc["C", "3"]
    assert stated["estimate"] == pytest.approx(0.7, abs=0.03)


@slow
@pytest.mark.parametrize("method", ["ml", "mcem"])
def test_likelihood_methods_refuse_unless_enough_is_verified(method):
    with pytest.raises(rl.InputError, match=r"only the priors say.*there are 0 and 0"):
        rl.fit(rl.AccuracyModel(), one_severity(), method)
    known = rl.AccuracyModel().simulate(SEVERITY, subjects=150, raters=5, verified=1, seed=0)
    fit = rl.fit(rl.AccuracyModel(), known, method, starts=2)
    share = (known.truth == "1").mean()
    assert fit.summary("prevalence").loc["1", "estimate"] == pytest.approx(share, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda x, rng: rng.permutation(x), "uninformative-rater"),
        (lambda x, rng: 0 * x + 2, "uninformative-rater"),
        (lambda x, rng: 4 - x, "reversed-rater"),
    ],
)
@pytest.mark.parametrize("raters", ["ABC", "ABCDE"])
def test_a_rater_who_guesses_or_runs_backwards_is_named(change, code, raters):
    table = wide(one_severity()).astype(int)[list(raters)]
    assert not bind(rl.AccuracyModel(), rl.read_ratings(table)).design_notices("nuts")
    table["B"] = change(table["B"].to_numpy(), np.random.default_rng(0))
    model = rl.AccuracyModel()
    (notice,) = bind(model, examined(model, rl.read_ratings(table))).design_notices("nuts")
    assert (notice.code, notice.message[:8]) == (code, "Rater B ")


def test_ratings_with_no_signal_and_a_reversed_truth_are_warned_of():
    noise = rl.read_ratings(
        pd.DataFrame(np.random.default_rng(0).integers(3, size=(200, 4)), columns=list("ABCD"))
    )
    assert [n.code for n in bind(rl.AccuracyModel(), noise).design_notices("nuts")] == [
        "no-agreement"
    ]
    known = rl.AccuracyModel().simulate(SEVERITY, subjects=100, raters=5, verified=0.3, seed=0)
    backwards = rl.read_ratings(known.to_long(), truth="truth", truth_levels=[1, 0])
    assert "classes-reversed" in codes(rl.fit(rl.AccuracyModel(), backwards, "map", starts=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prevalence": (0.4, 0.2)}, "the lower and then the upper end"),
        ({"prevalence": (20, 40)}, "shares between 0 and 1"),
        ({"prevalence": 0.3}, "the lower and then the upper end"),
        ({"prevalence": (0.2, 0.4), "priors": {"prevalence": (2, 3)}}, "both a range and a prior"),
        ({"verdict": 1}, "one of 2, 3"),
        ({"priors": {"class_share": 0.5}}, "The prior for 'class_share' is 0.5"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rl.InputError, match=message):
        rl.fit(rl.AccuracyModel(**options), one_severity())


def test_unequal_scales_populations_and_gaps_and_scoring_leaves_the_fit_as_it_was():
    table = wide(one_severity()).astype(int).mask(np.eye(5, dtype=bool)[np.arange(200) % 5])
    sicker = table.mean(axis=1) + np.arange(200) % 2 > 2.2
    table = table.assign(A=table["A"].clip(upper=2), herd=np.where(sicker, "high", "low"))
    options = {"population": "herd", "rater_levels": {"A": [1, 2]}}
    fit = rl.fit(rl.AccuracyModel(verdict=3), rl.read_ratings(table, **options), "map", starts=2)
    prevalence = fit.summary("prevalence")["estimate"]
    assert prevalence["high", "1"] > prevalence["low", "1"] + 0.3
    assert list(fit.summary("sensitivity").loc["A"].index) == ["2"]
    assert np.isfinite(fit.summary("verdict_sensitivity")).all(axis=None)
    new = table[sicker]
    for verdict in (False, True):
        expected = fit.subjects(verdict=verdict).loc[new.index]
        assert_allclose(fit.score(new, verdict=verdict, **options), expected, atol=1e-9)


@slow
def test_the_command(cli, tmp_path):
    two_groups().to_long().to_csv(study := tmp_path / "study.csv", index=False)
    flags = "--method", "map", "--starts", 2, "--prevalence", "0.3,0.6"
    outputs = (
        "--scores",
        tmp_path / "a.csv",
        "--save",
        tmp_path / "f.nc",
        "--plot",
        tmp_path / "p.png",
    )
    document = json.loads(cli("accuracy", study, *flags, *outputs, "--json").out)
    reported = {row["quantity"] for row in document["estimates"]}
    roc = {*rl.fit(rl.RocModel(), two_groups(), "map", starts=1).internals.quantities}
    verdict = {f"verdict_{name}" for name in ("auc", "sensitivity", "specificity", "prevalence")}
    latent = {
        f"latent_{n}" for n in ("auc", "mean_auc", "sensitivity", "specificity", "prevalence")
    }
    assert reported == roc | verdict | latent | {"mean_auc", "auc_deviation"}
    cli("score", tmp_path / "f.nc", study, "--scores", tmp_path / "b.csv")
    own, scored = (pd.read_csv(tmp_path / name) for name in ("a.csv", "b.csv"))
    assert list(own) == ["subject", "class", "p_no", "p_yes", "verdict_probability"]
    pd.testing.assert_frame_equal(own, scored)
    assert "which a whole panel can miss" in " ".join(cli("accuracy", study, *flags).out.split())


@pytest.mark.slow
@pytest.mark.usefixtures("hasty")
def test_checks_comparison_plans_and_studies_take_it():
    fit = rl.fit(rl.AccuracyModel(), two_groups())
    assert {"correlation", "priors"} <= set(rl.check(fit))
    assert "level_use" in rl.check_prior(fit.model, fit.ratings)
    assert len(rl.compare([fit, small_fit("roc", "nuts")]).table) == 2
    assert rl.plan(fit, subjects=40, raters=9, verified=0.2).table["intervals"].item() == 2
    scenario = rl.Scenario(rl.AccuracyModel(), SEVERITY, subjects=50, raters=5)
    assert rl.run_study(scenario, method="map").failures.empty


@slow
def test_holmquist_against_the_verdict_and_its_plainest_slide():
    """The figures are from separate code for this model, under somewhat other priors."""
    fit = rl.fit(rl.AccuracyModel(verdict=3), public("holmquist"), **SHORT)
    expected = [0.92, 0.86, 0.87, 0.89, 0.88, 0.86, 0.94]
    assert_allclose(fit.summary("verdict_auc")["estimate"], expected, atol=0.03)
    assert fit.summary("verdict_prevalence")["estimate"].item() == pytest.approx(0.52, abs=0.03)
    assert min(fit.subjects(verdict=v).loc["42", "1"] for v in (False, True)) > 0.9


@slow
def test_with_all_the_truth_it_gives_van_dykes_empirical_aucs():
    public("vandyke-1")
    fit = rl.fit(rl.AccuracyModel(), rl.datasets.load("vandyke-1", truth=True), **SHORT)
    assert_allclose(fit.summary("auc")["estimate"], [0.920, 0.859, 0.904, 0.973, 0.830], atol=0.03)


@pytest.mark.slow
def test_some_raters_predict_their_accuracy_against_the_majority_of_many_more():
    errors = prediction_errors(simulated_panel(1500, 107, seed=0), "3", np.arange(6))
    assert errors.abs().max() < 0.02


@pytest.mark.slow
def test_roc_warns_where_its_classes_do_not_follow_the_ratings():
    assert "classes-off-scale" in codes(holmquist_fit("gaussian"))
    assert "classes-off-scale" not in codes(holmquist_fit("independent"))
    assert "classes-off-scale" not in codes(
        rl.fit(rl.RocModel(), rl.datasets.load("simulated-slides"), "map")
    )
