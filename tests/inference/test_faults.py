"""Kinds of fault in fitting, each on a study that shows it."""

from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from shared_studies import crossed_design, public, small_fit, three_levels, two_groups, wide

import raterlens as rl
from raterlens.inference import marginal
from raterlens.likelihood import mixture
from raterlens.models.core.model import bind
from raterlens.models.core.quantity import Quantity
from raterlens.models.parts.matrices import mean_ratings
from raterlens.results.estimates import Estimates
from raterlens.studies.papers import xie
from raterlens.studies.papers import zhang as zhang_criterion

slow = pytest.mark.slow
EXPERTS = ["E1", "E2", "E3", "E4"]


@slow
@pytest.mark.parametrize("seed", range(6))
def test_ml_finds_the_narrow_peak_of_four_pathologists(seed):
    ratings = rl.read_ratings(wide(public("holmquist"))[list("ABCE")])
    fit = rl.fit(rl.RocModel(dependence="independent"), ratings, "ml", seed=seed)
    assert fit.log_likelihood == pytest.approx(-520.47, abs=0.01)


def test_starts_turn_the_classes_of_a_panel_that_shares_no_subject():
    """Simulated. The likelihood has peaks there, which no start along the scale reaches."""
    sheet = wide(three_levels())
    panels = pd.concat([sheet, sheet.add_prefix("other ")], ignore_index=True)
    bound = bind(rl.RocModel(raters="free", dependence="independent"), rl.read_ratings(panels))
    rng, other = np.random.default_rng(0), np.char.startswith(bound.ratings.raters, "other")
    turned = []
    for _ in range(40):
        means = bound.random_start(rng)["level_probabilities"] @ np.arange(3)
        rise = means[1] - means[0]
        turned.append(rise[other].mean() * rise[~other].mean() < 0)
    assert 0.3 < np.mean(turned) < 0.7


def test_stages_are_named_for_the_most_correct_ratings():
    """In Xie's Table 2, class 2 has a lower mean rating than class 1."""
    scenario = xie.scenario(0)
    bound = bind(scenario.model, scenario.simulate(0))
    truth = bound.check_parameters(scenario.parameters, np.random.default_rng(0))
    assert np.diff(mean_ratings(bound.study, truth))[1] < 0
    order = [3, 2, 1, 4, 0]
    shuffled = {k: v[order] if bound.dims[k][0] == "class" else v for k, v in truth.items()}
    assert not bound.in_order(shuffled)
    assert_allclose(bound.relabel(shuffled)["cutpoints"], truth["cutpoints"])
    assert bound.quantities["correct_classification"].compute(truth) == pytest.approx(
        0.454, abs=0.001
    )


@slow
def test_a_fit_saved_with_unpooled_scales_keeps_them(tmp_path):
    old = rl.load(Path(__file__).parents[1] / "saved/format-1-staging.nc")
    old.save(tmp_path / "again.nc")
    for fit in (old, rl.load(tmp_path / "again.nc")):
        assert fit.model == old.model
        assert "subject_scale_spread" not in fit.internals.bound.graph.hyperparameters()
    assert "subject_scale_spread" in bind(old.model, old.ratings).graph.hyperparameters()


@pytest.mark.slow
def test_the_bootstrap_with_random_raters_has_the_spread_of_simulated_studies():
    """On Holmquist the sd of kappa_m is 0.034 over simulated studies, and 0.069 by resampling."""
    fit = rl.fit(rl.AgreementModel(), public("holmquist"), "ml", bootstrap=100)
    assert fit.summary("kappa_m")["sd"].item() == pytest.approx(0.034, rel=0.3)


@slow
def test_power_scaling_takes_the_prior_where_the_draws_were_sampled():
    """With no classes in the ratings, the chains cross freely between the two orders."""
    table = pd.DataFrame(np.random.default_rng(0).integers(2, size=(25, 4)), columns=list("ABCD"))

    priors = {"subject_scale": [0.2, 2], "level_probabilities": 1}
    sampled = rl.fit(rl.RocModel(raters="common", priors=priors), rl.read_ratings(table), starts=1)
    assert (sampled.datatree["log_prior"]["log_prior_reordering"] != 0).mean() > 0.2
    prior = sampled.datatree["log_prior"].to_dataset()
    as_sampled = prior["subject_scale"] + prior["log_prior_reordering"]
    # Each half-normal's log density is at most its peak, and 1/2 below it on average a priori.
    peak = np.log(2 / np.pi / 0.2 / 2)
    assert peak - as_sampled.mean() < 1.5 < peak - prior["subject_scale"].mean()
    assert rl.prior_sensitivity(sampled).loc["subject_variance", "shift"].max() < 0


def test_unused_levels_do_not_hide_that_a_model_is_not_identified():
    ratings = rl.read_ratings(
        (wide(three_levels()).iloc[:, :3] == "high").astype(int), levels=range(4)
    )
    with pytest.raises(rl.InputError, match="cannot identify the model"):
        rl.fit(rl.StagingModel(subject_effect="none", rater_effect="free"), ratings, "ml")


def test_a_difference_that_the_model_fixes_at_zero_is_no_finding():
    model = rl.AgreementModel(covariates="unit", within_rater=False, noise=False)
    fit = rl.fit(model, crossed_design(), "map")
    with pytest.warns(rl.RaterlensWarning, match="makes kappa_m_centred.* the same in both groups"):
        rl.kappa_difference(fit, {"unit": "lab"}, {"unit": "ward"})
    assert_allclose(rl.kappa(fit).loc["kappa_m_centred"], fit.summary("kappa_m").iloc[0])


def test_arviz_and_compare_give_an_expert_panel_one_loo():
    fit = small_fit("experts", "nuts")
    assert az.loo(fit.datatree).elpd == pytest.approx(
        rl.compare([fit]).table["elpd_loo"].item(), abs=0.1
    )


def test_a_prior_that_the_joint_model_cannot_use_is_named():
    model = rl.ExpertPanelModel(
        experts=EXPERTS, joint=True, rater_effect="shift", priors={"rater_shift": 0.1}
    )
    assert "priors-unused" in [
        notice.code for notice in bind(model, two_groups()).design_notices("map")
    ]


def test_with_covariates_the_order_of_the_rows_leaves_the_bootstrap_alone():
    table = three_levels().to_long().query("rater < 'D'").head(240)
    table["age"] = table["subject"].astype(int) % 7
    model = rl.StagingModel(classes=2, subject_effect="none", rater_effect="none", covariates="age")
    first, second = (
        rl.fit(model, rl.read_ratings(rows), "map", starts=2, bootstrap=4).summary("coefficient")
        for rows in (table, table.sample(frac=1, random_state=0))
    )
    assert_allclose(first, second, rtol=1e-6)


def test_poor_weights_name_constant_raters():
    class Poor:
        log_weights, effective_size, degenerate, log_density_error = np.zeros(9), 2, True, 1.0

    ratings = rl.read_ratings(wide(three_levels()).assign(B="low"), levels=["low", "mid", "high"])
    assert "always gave one level, as B did" in marginal.weight_notices(Poor, ratings)[0].message
    assert "rate few subjects" in marginal.weight_notices(Poor, three_levels())[0].message


def test_an_effect_that_the_ratings_do_not_see_is_as_far_from_normal_as_its_prior():
    model = rl.ExpertPanelModel(experts=EXPERTS, subject_effect="mixture", rater_effect="none")
    bound, shape = bind(model, two_groups()), np.array([0.5, 0.4])
    values = bound.random_start(np.random.default_rng(0)) | {
        "subject_scale": np.zeros(2),
        "subject_mixture": shape,
    }
    fit = small_fit("experts", "ml")
    fit = replace(fit, internals=replace(fit.internals, bound=bound, estimates=Estimates(values)))
    points = np.linspace(-5, 5, 2001)
    density = mixture.density(shape, points)
    expected = np.log(2 * np.pi * np.e) / 2 + integrate.trapezoid(density * np.log(density), points)
    assert_allclose(zhang_criterion.distances_from_normal(fit), expected, atol=1e-4)


def test_bootstrap_percentiles_hold_their_stated_share():
    """Of a uniform variable, the share between two values is their difference."""
    draws = {"x": np.random.default_rng(0).uniform(size=(1, 100, 2000))}
    quantity = Quantity({"case": tuple(map(str, range(2000)))}, lambda values: values["x"])
    found = Estimates({"x": np.full(2000, 0.5)}, draws).summarise(quantity, 0.95)
    assert (found["upper"] - found["lower"]).mean() == pytest.approx(0.95, abs=0.002)


def test_the_search_turns_a_panels_classes_on_purpose_and_chains_only_by_chance():
    rng = np.random.default_rng(0)
    subject, rater = np.divmod(np.arange(240 * 3), 3)
    rating = (subject % 2) ^ (rng.random(len(subject)) < 0.05)
    table = pd.DataFrame({"subject": subject, "rater": rater + 3 * (subject >= 120)})
    model = rl.RocModel(dependence="independent", raters="free")
    bound = bind(model, rl.Ratings.from_long(table.assign(rating=rating)))

    def turned(**options):
        """How many of 200 starts have one panel clearly above chance, and the other below."""
        starts = (bound.random_start(rng, **options) for _ in range(200))
        aucs = np.array([bound.answers(start)["auc"].reshape(2, 3).mean(1) for start in starts])
        return ((aucs.min(axis=1) < 0.3) & (aucs.max(axis=1) > 0.7)).sum()

    assert 3 * turned(for_chain=True) < turned()  # half of the search's starts are turned
