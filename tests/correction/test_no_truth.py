"""The second stage with nobody verified: its allowance, stated priors, scoring and saving."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import rogan_gladen_posterior
from scipy import stats

import raterlens as rl
from raterlens.models.core.evidence import called_selectively

Assays = rl.DiagnosticTestModel
SHORT = {"draws": 500, "chains": 2, "starts": 2, "progress": False}
TESTS = list("ABCD")


@cache
def misleading(prevalence=0.3, subjects=5000):
    """Simulated. One diseased subject in ten looks healthy to all four tests."""
    rng = np.random.default_rng(0)
    truth = rng.random(subjects) < prevalence
    looks = truth & (rng.random(subjects) > 0.1)
    results = rng.random((subjects, 4)) < np.where(looks, 0.9, prevalence / 10)[:, None]
    return pd.DataFrame(results * 1, columns=TESTS).assign(
        truth=truth * 1, herd=np.arange(subjects) % 2
    )


def read(table, **options):
    return rl.read_ratings(table, layout="wide", rater_columns=TESTS, **options)


def fit(model, table=None, method="map", **options):
    ratings = read(misleading() if table is None else table, **options)
    return rl.fit(model, ratings, method, **(SHORT if method == "nuts" else {"starts": 2}))


def holds(table, real):
    return (table["lower"].to_numpy() <= real) & (real <= table["upper"].to_numpy())


@pytest.mark.parametrize(("prevalence", "subjects"), [(0.3, 5000), (0.02, 50_000)])
def test_intervals_hold_where_some_subjects_mislead_every_test(prevalence, subjects):
    table = misleading(prevalence, subjects)
    result, real = fit(Assays(), table), table[TESTS][table["truth"] == 1].mean().to_numpy()
    assert holds(result.summary("sensitivity"), real).all()
    assert not holds(result.summary("latent_sensitivity"), real).any()
    assert result.summary("sensitivity").eval("upper - lower").max() < 0.3  # rare or not
    assert holds(result.summary("prevalence").loc[["1"]], table["truth"].mean()).all()


def test_the_latent_figures_are_the_textbook_models_and_the_checks_are_the_same():
    ours, textbook = (fit(Assays(allowance=x), method="nuts") for x in (True, False))
    for name in ("sensitivity", "specificity", "prevalence"):
        assert ours.summary(f"latent_{name}").equals(textbook.summary(name))
    assert (
        rl.compare([ours]).table["elpd_loo"].item()
        == rl.compare([textbook]).table["elpd_loo"].item()
    )
    posterior = ours.datatree["posterior"]
    for name, rule in (("sensitivity", "weibull"), ("latent_sensitivity", "linear")):
        lower = posterior[name].quantile(0.025, ["chain", "draw"], method=rule)
        assert_allclose(lower, ours.summary(name)["lower"])


def test_without_priors_or_truth_there_is_no_second_stage():
    ours, textbook = (fit(Assays(allowance=x), method="ml") for x in (True, False))
    assert ours.summary().equals(textbook.summary())
    assert "textbook model's figures" in repr(ours).replace("\n", " ")


def test_the_allowance_is_a_prior_that_a_user_may_state():
    narrow, wide = (fit(Assays(priors={"allowance": x})) for x in (0.2, 1))
    assert narrow.summary("sensitivity")["sd"].max() < wide.summary("sensitivity")["sd"].min() / 2
    assert "priors-unused" not in [notice.code for notice in narrow.warnings]


def test_fixed_values_hold_for_the_true_classes():
    table = misleading().assign(A=lambda t: t["A"] * t["truth"])
    table = table[(table["herd"] == 0) | (table["truth"] == 0)]
    priors = {
        "specificity": {"A": {"fixed": 1}},
        "sensitivity": {"B": {"fixed": 0.85}},
        "prevalence": {"1": {"fixed": 0}},
    }
    result = fit(Assays(priors=priors, rules="A and C"), table, population="herd")
    ends = ["estimate", "lower", "upper"]
    assert_allclose(result.summary("specificity").loc["A", ends], 1)
    assert_allclose(result.summary("rule_specificity")[ends], 1)
    assert_allclose(result.summary("sensitivity").loc["B", ends], 0.85)
    assert_allclose(result.summary("prevalence").loc[("1", "1"), ends], 0)
    chances = result.subjects()["1"].to_numpy()
    assert_allclose(chances[table["A"] == 1], 1)
    assert_allclose(chances[table["herd"] == 1], 0, atol=1e-12)


def test_a_tight_prior_holds_and_the_other_figures_follow_it():
    """Knowing one test's true sensitivity shows how many look-alikes there are."""
    table = misleading()
    real = table[TESTS][table["truth"] == 1].mean()
    prior = 5000 * real["A"], 5000 * (1 - real["A"])
    free, stated = (fit(Assays(priors=own)) for own in (None, {"sensitivity": {"A": prior}}))
    found = stated.summary("sensitivity")
    assert_allclose(
        found.loc["A", ["lower", "upper"]], stats.beta.interval(0.95, *prior), atol=0.01
    )
    assert_allclose(found["estimate"], real, atol=0.03)
    assert (found["sd"] < free.summary("sensitivity")["sd"] / 1.5).all()
    passed = table[TESTS].sum(axis=1).to_numpy() == 0
    missed = stated.subjects()["1"][passed].mean()
    assert missed == pytest.approx(table["truth"][passed].mean(), rel=0.5)


def test_a_prior_is_not_counted_twice_where_it_carries_the_answer():
    priors = {
        "sensitivity": {"stool": (4.44, 13.31), "serology": (21.96, 5.49)},
        "specificity": {"stool": (71.25, 3.75), "serology": (4.1, 1.76)},
    }
    result = rl.fit(Assays(priors=priors), rl.datasets.load("strongyloides"), **SHORT)
    for name in priors:
        ratio = result.summary(name)["sd"] / result.summary(f"latent_{name}")["sd"]
        assert ratio.between(0.9, 1.6).all()


def test_a_stated_range_of_the_prevalence_holds():
    result = fit(rl.AccuracyModel(prevalence=(0.33, 0.37)), misleading()[:600], "nuts")
    found = result.summary("prevalence").loc["1"]
    assert 0.32 < found["lower"] < found["estimate"] < found["upper"] < 0.38


def test_a_confirming_test_is_not_judged_on_those_whom_it_confirmed():
    """B is done only after a positive A, so it never meets a subject who misleads every test."""
    table = misleading()
    retested = table.assign(B=table["B"].where(table["A"] == 1))
    result, diseased = fit(Assays(rules="A or B"), retested), table[table["truth"] == 1]
    assert holds(result.summary("sensitivity"), diseased[TESTS].mean().to_numpy()).all()
    assert holds(result.summary("rule_sensitivity"), (diseased["A"] | diseased["B"]).mean()).all()


def test_who_was_called_on_because_of_the_others_ratings():
    table = misleading()[TESTS]
    designs = {
        (): table.where(np.random.default_rng(0).random(table.shape) < 0.7),
        ("B",): table.assign(B=table["B"].where(table["A"] == 1)),
        ("C",): table.assign(C=table["C"].where(table["A"] != table["B"]), D=table["A"] * np.nan),
    }
    for wanted, design in designs.items():
        ratings = rl.read_ratings(design.dropna(axis=1, how="all"), layout="wide")
        assert tuple(np.compress(called_selectively(ratings), ratings.raters)) == wanted


def test_clusters_widen_the_interval_of_the_prevalence():
    table = misleading()[:1200].sort_values("truth").assign(farm=np.arange(1200) // 60)
    plain, clustered = (fit(Assays(), table, **options) for options in ({}, {"cluster": "farm"}))
    by_farm = plain.subjects()["1"].groupby(table["farm"].to_numpy()).mean().sem()
    assert (
        plain.summary("prevalence")["sd"].max()
        < by_farm
        < clustered.summary("prevalence")["sd"].min()
    )


def test_a_new_batch_of_one_test_is_corrected_by_its_reported_accuracy():
    result = fit(Assays(), method="nuts")
    sample = result.datatree.posterior.sel(rater="A")
    grid, cumulative = rogan_gladen_posterior(sample, positive=30, negative=70)
    found = result.new_prevalence(pd.DataFrame({"A": [1] * 30 + [0] * 70})).loc["all"]
    wanted = np.interp([0.025, 0.5, 0.975], cumulative, grid)
    assert_allclose(found[["lower", "estimate", "upper"]], wanted, atol=0.005)
    # With every test, the study itself as a batch has the study's own prevalence.
    own = result.new_prevalence(result.ratings).loc["all"]
    assert_allclose(own, result.summary("prevalence").loc["1"], atol=0.02)


@pytest.mark.parametrize(
    "model", [Assays(accuracy_by={"B": "herd"}), rl.AccuracyModel(), rl.LabelModel()], ids=repr
)
def test_order_scoring_and_saving_change_no_figure(model, tmp_path):
    table, options = misleading()[:400], {"unordered": isinstance(model, rl.LabelModel)}
    table = table.assign(truth=table["truth"].where(table.index < 40), id=table.index)
    options |= {"truth": "truth", "subject": "id", "covariates": "herd"}
    result = fit(model, table, **options)
    shuffled = rl.read_ratings(table.iloc[::-1, ::-1], layout="wide", **options)
    other = rl.fit(model, shuffled, "map", starts=2)
    assert_allclose(other.summary().loc[result.summary().index], result.summary())
    assert_allclose(other.subjects().loc[result.subjects().index], result.subjects())

    result.save(tmp_path / "fit.nc")
    loaded = rl.load(tmp_path / "fit.nc")
    assert loaded.summary(ci_prob=0.8).equals(result.summary(ci_prob=0.8))
    assert_allclose(loaded.score(result.ratings)[40:], result.subjects()[40:], atol=1e-9)


def test_a_saved_fit_keeps_what_it_reported_when_the_model_changes(tmp_path, monkeypatch):
    result = fit(rl.RocModel(), misleading()[:300])
    result.save(tmp_path / "fit.nc")
    monkeypatch.setattr(
        "raterlens.models.parts.curves.area_under_roc", lambda low, high: 0 * low[..., 0]
    )
    loaded = rl.load(tmp_path / "fit.nc")
    assert loaded.summary("auc").equals(result.summary("auc"))
    assert not replace(loaded.internals, saved={}).summary("auc", 0.95)["estimate"].any()


def disputed_crowd(seed):
    """Simulated: 300 items with 20 labels each, from many casual workers. Label 4 is rare."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(5, 300, p=[0.29, 0.25, 0.2, 0.255, 0.005])
    typical = 0.6 * np.eye(5) + [0.05, 0.13, 0.05, 0.06, 0.11]
    work, care = 1 / np.arange(1, 111), rng.beta(4, 1.3, 110)
    rows = []
    for item, label in enumerate(truth):
        leaning = rng.dirichlet(8 * typical[label])  # each item misleads in its own way
        for worker in rng.choice(110, 20, replace=False, p=work / work.sum()):
            rows.append(
                (item, worker, rng.choice(5, p=leaning if rng.random() < care[worker] else None))
            )
    return rl.read_ratings(
        pd.DataFrame(rows, columns=["item", "worker", "label"]), unordered=True
    ), truth


def test_a_rare_labels_class_does_not_keep_the_disputed_items():
    gains = []
    for ratings, truth in map(disputed_crowd, range(4)):
        fits = (rl.fit(rl.LabelModel(allowance=x), ratings, "map") for x in (True, False))
        ours, textbook = (own.subjects().to_numpy().argmax(axis=1) for own in fits)
        gains.append(
            [
                (ours == truth).mean() - (textbook == truth).mean(),
                (textbook == 4).sum() - (ours == 4).sum(),
            ]
        )
    assert (np.mean(gains, axis=0) > 0).all()


@pytest.mark.parametrize("model", [Assays(), rl.AccuracyModel(), rl.LabelModel()], ids=repr)
def test_verify_forecasts_without_refitting_what_a_refit_gives(model, monkeypatch):
    table, options = misleading()[:800], {"unordered": isinstance(model, rl.LabelModel)}
    result = fit(model, table, **options)
    with monkeypatch.context() as patch:
        patch.setattr("raterlens.studies.verification.fit_quietly", None)
        chosen = rl.choose_to_verify(result, 150, progress=False)
    shown = np.isin(result.ratings.subjects, chosen.subjects)
    again = fit(model, table.assign(truth=table["truth"].where(shown)), truth="truth", **options)
    width = rl.choose_to_verify(again, 1, progress=False).width
    assert chosen.width > chosen.expected_width == pytest.approx(width, rel=0.3)
