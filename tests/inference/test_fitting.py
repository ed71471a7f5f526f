"""The methods, their intervals and their warnings, on simulated studies."""

from functools import partial

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from dependent_studies import of_grades
from numpy.testing import assert_allclose
from oracle import roc_joint, roc_log_likelihood
from scipy.special import softmax
from shared_studies import codes, three_levels, wide

import raterlens as rl
from raterlens.inference import convergence, em
from raterlens.inference.density import Density
from raterlens.inference.fitting import fit_quietly
from raterlens.likelihood import quadrature
from raterlens.results.estimates import Request

INDEPENDENT = rl.RocModel(dependence="independent")
FREE = rl.RocModel(raters="free", dependence="independent")


@pytest.fixture(scope="module")
def ml():
    return rl.fit(INDEPENDENT, three_levels(), "ml")


@pytest.fixture(scope="module")
def nuts():
    return rl.fit(INDEPENDENT, three_levels(), draws=500, seed=1)


@pytest.mark.slow
def test_three_kinds_of_standard_error_agree(ml, nuts):
    bootstrap = rl.fit(INDEPENDENT, three_levels(), "ml", bootstrap=400)
    for name in ("auc", "prevalence", "auc_difference"):
        delta = ml.summary(name)
        assert bootstrap.summary(name)["estimate"].equals(delta["estimate"])
        for other in (bootstrap.summary(name), nuts.summary(name)):
            assert_allclose(other["sd"], delta["sd"], rtol=0.2)
            assert (abs(other - delta).max(axis=1) < delta["sd"]).all()


def test_delta_method_gives_the_binomial_error_when_the_classes_are_plain():
    parameters = {"prevalence": 0.3, "cutpoints": [[1.5], [-1.5]]}
    model = rl.RocModel(raters="common", dependence="independent")
    fit = rl.fit(model, model.simulate(parameters, subjects=400, raters=25, seed=0), "ml")
    share, sd, *_ = fit.summary("prevalence").loc["1"]
    assert sd == pytest.approx(np.sqrt(share * (1 - share) / 400), rel=1e-3)
    sensitivity, sd, *_ = fit.summary("sensitivity").iloc[0]
    assert sd**2 == pytest.approx(sensitivity * (1 - sensitivity) / (share * 400 * 25), rel=1e-3)


@pytest.mark.slow
def test_nuts_agrees_with_importance_sampling_from_the_prior():
    """Two binary tests: the model is not identified, so the priors and Jacobians carry it."""
    priors = {"prevalence": (6, 3), "level_probabilities": [[20, 2], [3, 6]]}
    fit = rl.fit(FREE, rl.datasets.load("strongyloides"), priors=priors)
    assert {"not-identified", "thin-design"} <= set(codes(fit))

    rng, size = np.random.default_rng(0), 2_000_000
    share, false, true = rng.beta(6, 3, size), rng.beta(2, 20, (2, size)), rng.beta(6, 3, (2, size))
    log_weights = 0
    for calls, count in {(1, 1): 38, (1, 0): 2, (0, 1): 87, (0, 0): 35}.items():
        healthy, diseased = (np.where(np.c_[list(calls)], p, 1 - p).prod(0) for p in (false, true))
        log_weights += count * np.log((1 - share) * healthy + share * diseased)
    weights = softmax(log_weights)
    assert fit.summary("prevalence").loc["1", "estimate"] == pytest.approx(
        weights @ share, abs=0.01
    )
    assert_allclose(fit.summary("sensitivity")["estimate"], true @ weights, atol=0.01)


def test_map_tends_to_maximum_likelihood_as_the_priors_vanish():
    vague = rl.fit(
        FREE, three_levels(), "map", priors={"prevalence": 1e-6, "level_probabilities": 1e-6}
    )
    best = rl.fit(FREE, three_levels(), "ml")
    assert vague.log_likelihood == pytest.approx(best.log_likelihood, abs=1e-4)
    pulled = rl.fit(FREE, three_levels(), "map", priors={"prevalence": (2000, 8000)})
    assert pulled.summary("prevalence").loc["1", "estimate"] == pytest.approx(0.205, abs=0.005)


def test_priors_that_name_the_classes_are_not_swapped():
    backwards = {"level_probabilities": [[1, 5, 200], [200, 5, 1]]}
    fit = rl.fit(FREE, three_levels(), "map", priors=backwards)
    assert (fit.summary("auc")["estimate"] < 0.5).all()
    assert "classes-reversed" in codes(fit)
    assert "priors-unused" in codes(rl.fit(FREE, three_levels(), "ml", priors=backwards))


def test_subjects_match_the_oracle(ml):
    expected = softmax(roc_joint(ml.ratings, ml.parameters), axis=1)
    assert_allclose(ml.subjects(), expected, atol=1e-9)
    assert tuple(ml.subjects().index) == ml.ratings.subjects


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_order_and_layout_change_no_result(method, request):
    fit, rng = request.getfixturevalue(method), np.random.default_rng(0)
    table = wide(fit.ratings)
    forms = [
        rl.Ratings.from_wide(table.iloc[rng.permutation(300), rng.permutation(5)]),
        rl.Ratings.from_long(fit.ratings.to_long().sample(frac=1, random_state=0)),
        rl.Ratings.from_patterns(table.value_counts().reset_index()),
    ]
    options = {"draws": 500} if method == "nuts" else {}
    for number, ratings in enumerate(forms):
        again = rl.fit(INDEPENDENT, ratings, method, seed=fit.seed, **options)
        summary = fit.summary("sensitivity")
        assert_allclose(again.summary("sensitivity").loc[summary.index], summary, atol=1e-9)
        if number < 2:  # a table of patterns does not name its subjects
            assert_allclose(again.subjects().loc[fit.subjects().index], fit.subjects(), atol=1e-9)


@pytest.mark.slow
def test_arviz_takes_the_datatree(nuts, ml):
    tree = nuts.datatree
    table = az.summary(tree, var_names=["auc"], round_to="none")
    assert list(table.index) == [f"auc[{rater}]" for rater in "EDCBA"]
    assert_allclose(table["mean"], nuts.summary("auc")["estimate"])
    assert table["r_hat"].max() <= nuts.convergence["max_rhat"] <= 1.01
    assert table["ess_bulk"].min() >= nuts.convergence["min_ess"] >= 400
    draw = {name: value.values[2, 7] for name, value in tree.posterior.items()}
    assert_allclose(tree.log_likelihood["ratings"][2, 7], roc_log_likelihood(nuts.ratings, draw))
    assert az.loo(tree).elpd == pytest.approx(ml.log_likelihood - ml.n_parameters, abs=2)
    assert ml.datatree.posterior["auc"].shape == (1, 1, 5)


def test_a_short_run_warns_in_plain_words():
    with pytest.warns(rl.RaterlensWarning, match="effective draws"):
        fit = rl.fit(INDEPENDENT, three_levels(), draws=20, chains=1)
    assert {"low-ess", "single-chain"} <= set(codes(fit))


def test_chains_in_different_modes_are_reported_with_both_answers(nuts):
    draws = {name: value.copy() for name, value in nuts.internals.estimates.draws.items()}
    share = draws["prevalence"][..., 1]
    share += [[0.2], [0.2], [0.2], [0.7]] - share.mean(axis=1, keepdims=True)
    draws["prevalence"][..., 0] = 1 - share
    verdict = convergence.assess(nuts.internals.bound, draws, divergences=3)
    notices = {
        n.code: n.message
        for n in convergence.convergence_notices(nuts.internals.bound, draws, verdict)
    }
    assert set(notices) == {"chains-disagree", "high-rhat", "low-ess", "divergences"}
    for part in ("prevalence 0.20", "(chain 0, 1, 2)", "prevalence 0.70", "(chain 3)"):
        assert part in notices["chains-disagree"]


def design(raters, levels, readings=1, declared=None):
    rng = np.random.default_rng(0)
    rows = [(i, j) for i in range(60) for j in range(raters) for _ in range(readings)]
    frame = pd.DataFrame(rows, columns=["subject", "rater"])
    return rl.Ratings.from_long(
        frame.assign(rating=rng.integers(levels, size=len(rows))), levels=declared
    )


@pytest.mark.parametrize(
    ("model", "ratings", "message"),
    [
        (FREE, design(2, 2), "has 5 parameters.* determine only 3"),
        (FREE, design(2, 2, declared=range(5)), "has 5 parameters.* determine only 3"),
        # 25 patterns outnumber the parameters, but a 5 x 5 table of rank 2 has only 15 of its own.
        (FREE, design(2, 5), "has 17 parameters.* determine only 15"),
        (rl.RocModel(), design(3, 2), 'only 7.*dependence="independent" is identified'),
        # Raters with one curve reveal only the count of positive calls.
        (rl.RocModel(raters="common"), design(4, 2), "has 5 parameters.* determine only 4"),
    ],
)
def test_unidentified_designs_are_refused(model, ratings, message):
    with pytest.raises(rl.InputError, match=message):
        rl.fit(model, ratings, "ml")


@pytest.mark.parametrize("ratings", [design(3, 2), design(2, 2, readings=2)])
def test_the_smallest_identified_designs_are_fitted(ratings):
    assert np.isfinite(rl.fit(FREE, ratings, "ml").log_likelihood)


@pytest.mark.slow
def test_too_coarse_a_grid_is_refined(monkeypatch):
    model = rl.RocModel(raters="common")
    parameters = {"prevalence": 0.4, "cutpoints": [[1, 3], [-4, -2]], "subject_scale": 2}
    ratings = model.simulate(parameters, subjects=100, raters=12, seed=0)
    monkeypatch.setattr(quadrature, "_MOST_NODES", 24)
    fit = rl.fit(model, ratings, "ml")
    assert fit.internals.bound.refinement > 0
    exact = roc_log_likelihood(ratings, fit.parameters).sum()
    assert fit.log_likelihood == pytest.approx(exact, abs=0.01)


def test_perfect_agreement_gives_finite_answers_and_no_false_intervals():
    table = pd.DataFrame({rater: [0] * 12 + [1] * 8 for rater in "ABCDE"})
    fit = rl.fit(FREE, rl.Ratings.from_wide(table), "ml")
    assert_allclose(fit.summary()["estimate"], [0.6, 0.4, 1, 1, 1, 1, 1], atol=1e-5)
    assert codes(fit) == ["boundary", "small-class"]
    assert fit.summary()["sd"].isna().all()
    resampled = rl.fit(FREE, rl.Ratings.from_wide(table), "ml", bootstrap=20)
    assert "boundary" in codes(resampled)
    assert list(resampled.summary()["lower"].notna()) == [True] * 2 + [False] * 5


@pytest.mark.slow
def test_with_nothing_to_draw_mcem_is_plain_em(ml):
    fit = rl.fit(INDEPENDENT, three_levels(), "mcem")
    assert (codes(fit), fit.log_likelihood_error) == ([], None)
    assert_allclose(fit.summary(), ml.summary(), atol=1e-3)
    for _, path in fit.trace.groupby("start"):
        assert (np.diff(path["log_likelihood"]) > -1e-9).all()
        assert path["log_likelihood"].iloc[-1] == pytest.approx(ml.log_likelihood, abs=0.01)

    # One step by hand: the next prevalence is the mean class probability.
    bound = fit.internals.bound
    run = em.plain_em(Density(bound, with_prior=False))(
        bound.to_free(bound.random_start(np.random.default_rng(0)))
    )
    before, after = (bound.from_free(point) for point in run.points[:2])
    expected = softmax(roc_joint(fit.ratings, before), axis=1).mean(axis=0)
    assert_allclose(after["prevalence"], expected, atol=1e-5)


@pytest.mark.slow
def test_unused_levels_do_not_move_the_answer(nuts):
    longer = rl.read_ratings(three_levels().to_long(), levels=["low", "mid", "high", *"wxyz"])
    fit = rl.fit(INDEPENDENT, longer, draws=500)
    assert_allclose(fit.summary()["estimate"], nuts.summary()["estimate"], atol=0.005)


def test_a_rater_whose_scale_runs_backwards_is_named():
    table = wide(three_levels()).apply(lambda column: column.cat.codes)
    fit = rl.fit(FREE, rl.Ratings.from_wide(table.assign(C=2 - table["C"])), "ml")
    (message,) = [n.message for n in fit.warnings if n.code == "reversed-rater"]
    assert "rater C rates low" in message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "em"}, "choose one of nuts, map, ml"),
        ({"bootstrap": 10}, 'goes with method="ml"'),
        ({"method": "ml", "draws": 100}, "does not sample"),
        ({"chains": 0}, "at least 1"),
        ({"seed": -1}, "seed is -1"),
        ({"priors": {"subject_scale": 1}}, "no prior called 'subject_scale'"),
        ({"method": "mcem", "schedule": "xie"}, "random raters"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rl.InputError, match=message):
        rl.fit(INDEPENDENT, three_levels(), **options)


def test_the_plot_draws_the_table_and_its_area_is_the_auc(ml):
    figure = rl.plot_roc(ml, raters=["B", "E"])
    assert [axes.get_title() for axes in figure.axes] == ["B", "E"]
    x, y = figure.axes[0].lines[1].get_data()
    assert_allclose(y[1:-1], rl.roc_points(ml).loc["B", "sensitivity"])
    assert -np.trapezoid(y, x) == pytest.approx(ml.summary("auc").loc["B", "estimate"])
    plt.close(figure)


@pytest.mark.slow
def test_intervals_come_from_the_posterior_where_a_subject_effect_competes_with_the_classes():
    model = rl.RocModel(raters="common")
    parameters = {"prevalence": 0.4, "cutpoints": [[0.8, 2], [-1.8, -0.6]], "subject_scale": 0.8}

    def sampled(subjects, verified=0):
        ratings = model.simulate(parameters, subjects=subjects, raters=6, verified=verified, seed=0)
        fit = rl.fit(model, ratings, "ml", starts=4)
        assert fit.summary()["sd"].notna().all()
        assert "narrow-intervals" not in codes(fit)
        return fit.internals.estimates.draws is not None

    assert (sampled(1000), sampled(1000, 0.3), sampled(30_000)) == (True, False, False)


@pytest.mark.slow
def test_the_best_peak_is_found_from_any_starts_and_so_under_any_seed(monkeypatch):
    """Simulated: a small study with many peaks. The reference is 1,500 plain starts."""
    model = rl.RocModel(raters="free")
    table = of_grades(np.random.default_rng(0), 90, (0.7, 0.7, 0.7, 0.7))[0]
    ratings = rl.read_ratings(table)

    def height(**options):
        request = Request("ml", standard_errors=False, **options)
        return fit_quietly(model, ratings, request).log_likelihood

    best = height(starts=1500)
    assert height(seed=1) == height(seed=2)
    for stream in range(4):
        rng = partial(np.random.default_rng, stream)
        monkeypatch.setattr("raterlens.inference.search._search_rng", rng)
        assert height() > best - 0.02
