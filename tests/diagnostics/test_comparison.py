"""LOO, WAIC, AIC and BIC between fits."""

from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import roc_log_likelihood
from shared_studies import codes, holmquist_fit, small_fit, three_levels, two_groups, wide

import raterlens as rl
from raterlens.diagnostics import criteria
from raterlens.models.core.model import bind

COMMON = rl.RocModel(raters="common", dependence="independent")
ONE_NODE = np.zeros(1), np.zeros(1)


def oracle_likelihoods(fit, ratings):
    """By (draw, subject)."""
    draws = az.extract(fit.datatree, var_names=["prevalence", "cutpoints"]).transpose("sample", ...)
    sets = zip(draws["prevalence"].values, draws["cutpoints"].values, strict=True)
    parameters = ({"prevalence": prevalence, "cutpoints": cuts} for prevalence, cuts in sets)
    return np.exp([roc_log_likelihood(ratings, values, ONE_NODE) for values in parameters])


@pytest.fixture(scope="module")
def tiny():
    return rl.fit(COMMON, rl.read_ratings(wide(three_levels()).head(8)), draws=1000, starts=2)


@pytest.mark.slow
def test_holmquist_prefers_the_subject_effect():
    fits = {name: holmquist_fit(name) for name in ("independent", "finite-mixture", "gaussian")}
    for criterion in ("loo", "waic"):
        result = rl.compare(fits, criterion=criterion)
        assert list(result.table.index) == ["gaussian", "finite-mixture", "independent"]
        behind = result.table.loc["independent"]
        assert behind["difference"] > 3 * behind["difference_se"]
        assert "the data prefer gaussian" in result.sentence
    assert_allclose(result.table["elpd_waic"].iloc[[0, 2]], [-743, -861], atol=2)
    auc = result.answers.loc["auc", "estimate"].groupby("model").mean()
    assert auc["independent"] > 0.9 > 0.8 > auc["gaussian"] > 0.7

    theirs = az.compare({name: fit.datatree for name, fit in fits.items()}, round_to="none")
    ours = rl.compare(fits).table
    theirs["dse"] *= np.sqrt(118 / 117)  # ArviZ divides this one variance by n
    assert_allclose(
        ours[["elpd_loo", "se", "difference_se"]], theirs[["elpd", "se", "dse"]], atol=0.1
    )


@pytest.mark.slow
def test_waic_is_that_of_a_direct_calculation():
    fit = rl.fit(COMMON, rl.read_ratings(wide(three_levels()).head(12)), draws=30, starts=2)
    chances = oracle_likelihoods(fit, fit.ratings)
    waic = np.log(chances.mean(axis=0)) - np.log(chances).var(axis=0, ddof=1)
    assert_allclose(rl.compare([fit]).pointwise["elpd_waic"], waic)


@pytest.mark.slow
def test_loo_is_that_of_exact_refits(tiny):
    table, exact = wide(tiny.ratings), []
    for i, subject in enumerate(table.index):
        rest = rl.read_ratings(table.drop(subject))
        fit = rl.fit(COMMON, rest, draws=1000, starts=2)
        whole = bind(COMMON, tiny.ratings)
        heights = [
            whole.evaluate(values)[0][i] for values in fit.internals.estimates.parameter_sets()
        ]
        exact.append(np.log(np.exp(heights).mean()))
    assert_allclose(rl.compare([tiny]).pointwise["elpd_loo"], exact, atol=0.15)

    scores = criteria.predictive_scores(tiny)
    pattern_of = tiny.internals.bound.patterns.pattern_of
    redone = criteria.refitted(tiny, replace(scores, loo=0 * scores.loo), pattern_of[:2], False)
    assert_allclose(redone.loo[pattern_of[:2]], exact[:2], atol=0.15)


@pytest.mark.slow
def test_a_high_pareto_k_is_named_and_refitted_on_request():
    table = wide(three_levels()).head(40).map(lambda level: "low" if level == "low" else "mid")
    table = table.join(table.add_suffix(" again"))
    table.iloc[0] = "high"
    ratings = rl.read_ratings(table, levels=["low", "mid", "high"])
    fit = rl.fit(COMMON, ratings, draws=500, starts=2)
    rough, exact = rl.compare({"m": fit}), rl.compare({"m": fit}, refit=True)
    assert codes(rough) == ["pareto-k"]
    assert "1 subject (1)" in rough.warnings[0].message
    assert (codes(exact), exact.table["high_pareto_k"].item()) == ([], 0)
    changed = rough.pointwise["elpd_loo"] != exact.pointwise["elpd_loo"]
    assert list(changed[changed].index) == [("m", "1")]


def test_likelihood_fits_are_ranked_by_aic_or_bic():
    fits = [rl.fit(replace(COMMON, raters=r), three_levels(), "ml") for r in ("common", "shift")]
    for criterion in ("aic", "bic"):
        table = rl.compare(fits, criterion=criterion).table
        assert list(table.index) == ["shift", "common"]
        common, shift = (getattr(fit, criterion) for fit in fits)
        assert_allclose(table["difference"], [0, common - shift])
    heights = [roc_log_likelihood(fit.ratings, fit.parameters, ONE_NODE) for fit in fits]
    error = 2 * np.sqrt(300) * np.std(heights[0] - heights[1], ddof=1)
    assert table.loc["common", "difference_se"] == pytest.approx(error)


def test_the_order_of_rows_does_not_matter_and_a_small_gap_is_called_so():
    fit = small_fit("roc", "nuts")
    long = fit.ratings.to_long().iloc[::-1]
    long.loc[-1] = ["7", "a", None, "x"]
    other = rl.fit(fit.model, rl.read_ratings(long), draws=300, chains=2, starts=2, seed=1)
    result = rl.compare({"one": fit, "two": other})
    assert result.table["difference_se"].max() < 0.5
    assert not result.table["distinct"].any()
    assert "too little to choose by" in result.sentence
    assert "too little" in result._repr_html_()
    assert len(result.plot().axes) == 2
    plt.close("all")


def test_a_panels_count_is_put_on_the_footing_of_single_ratings():
    """Under a binomial reference, the panel is just more raters with that accuracy."""
    table = [0.1**4, 4 * 0.1**3 * 0.9, 6 * 0.01 * 0.81, 4 * 0.1 * 0.9**3, 0.9**4]
    model = replace(small_fit("experts", "ml").model, reference_table=table)
    fit = rl.fit(model, two_groups(), "ml", starts=2)
    cutpoints = np.tile(fit.parameters["cutpoints"], 7)
    cutpoints[:, np.char.startswith(fit.ratings.raters, "E")] = [[1.2815516], [-1.2815516]]
    long = fit.ratings.to_long().iloc[:, :3]
    ratings = rl.read_ratings(long)
    cutpoints = cutpoints[:, [fit.ratings.raters.index(rater) for rater in ratings.raters]]
    parameters = {"prevalence": fit.parameters["prevalence"], "cutpoints": cutpoints}
    expected = roc_log_likelihood(ratings, parameters, ONE_NODE).sum()
    assert rl.compare([fit]).table["log_likelihood"].item() == pytest.approx(expected)


def test_refusals(tiny):
    table = wide(tiny.ratings)
    table.iloc[0, 0] = "mid" if table.iloc[0, 0] != "mid" else "low"
    edited = rl.fit(COMMON, rl.read_ratings(table), draws=20, starts=2)
    nuts, ml = small_fit("roc", "nuts"), small_fit("roc", "ml")
    for fits, options, message in [
        ({"a": tiny, "b": edited}, {}, '"a" and "b" are fits of different .* some ratings differ'),
        ([tiny, nuts], {}, "40 ratings of 8 subjects"),
        ([nuts, ml], {}, "every model by nuts, or none"),
        ([ml], {"criterion": "loo"}, "choose one of aic, bic"),
        ([], {}, "no fits"),
        ([nuts, COMMON], {}, "Expected a Fit"),
    ]:
        with pytest.raises(rl.InputError, match=message):
            rl.compare(fits, **options)


def test_arviz_works_on_the_datatree_with_the_users_labels():
    tree = small_fit("roc", "nuts").datatree
    assert "auc[E1]" in az.summary(tree).index
    assert list(az.loo(tree, pointwise=True).elpd_i["subject"]) == list(two_groups().subjects)
    for plot in (az.plot_trace, az.plot_forest):
        figure = plot(tree, var_names=["auc"], backend="matplotlib").viz["figure"].item()
        assert any("E1" in text.get_text() for text in figure.findobj(plt.Text))
    plt.close("all")


@pytest.mark.parametrize("copies", [[3] * 30, [1, 2, 6] * 10])
def test_the_standard_error_of_a_difference_allows_for_clusters(copies):
    """Each cluster holds copies of one subject, which tell no more than the one does."""
    table = wide(three_levels()).head(30).map(["low", "mid", "high"].index)
    herd = np.repeat(np.arange(30), copies)
    table = table.iloc[herd].reset_index(drop=True).assign(herd=[f"h{k}" for k in herd])
    ratings = rl.read_ratings(table, cluster="herd")
    fits = {
        raters: rl.fit(
            rl.RocModel(raters=raters, dependence="independent"), ratings, "map", starts=2
        )
        for raters in ("common", "shift")
    }
    comparison = rl.compare(fits)
    terms = comparison.pointwise["log_likelihood"]
    gaps = (terms["shift"] - terms["common"]).to_numpy()
    totals = np.bincount(herd, gaps) - np.array(copies) * gaps.mean()
    expected = 2 * np.sqrt(30 / 29 * totals @ totals)
    assert comparison.difference("shift", "common")["difference_se"] == pytest.approx(expected)
    assert comparison.table["difference_se"].max() == pytest.approx(expected)
    if len(set(copies)) == 1:
        assert expected == pytest.approx(2 * 3 * np.sqrt(30) * gaps[::3].std(ddof=1))
