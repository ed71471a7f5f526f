"""The accuracy model on measurements."""

import json
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import raterlens as rl
from validation.simulated import counted_auc, markers, youden_at

ELISA = Path(__file__).parents[2] / "cases/elisa.csv"
by_map = partial(rl.fit, method="map", starts=1, progress=False)


@cache
def panel():
    return markers(250, [0.92, 0.85, 0.75], np.random.default_rng(1))


@cache
def withheld():
    return by_map(rl.AccuracyModel(), rl.read_ratings(panel().drop(columns="truth")))


def test_the_optical_density_comes_first(cli):
    done = cli("accuracy", ELISA, "--population=herd", "--ignore=truth", "--method=map", "--json")
    document, table = json.loads(done.out), pd.read_csv(ELISA)
    rows = pd.DataFrame(document["estimates"]).set_index(["quantity", "rater"]).sort_index()
    for rater, true in {"OD": 0.951, "PCR": 0.873, "culture": 0.798}.items():
        auc = rows.loc["auc"].loc[rater]
        assert auc["lower"] < true < auc["upper"] and abs(auc["estimate"] - true) < 0.03
    cutoff = rows.loc["cutoff"].loc["OD", "estimate"]
    youden = youden_at([cutoff, *table["OD"]], table["OD"], table["truth"])
    assert youden[0] > youden.max() - 0.08 and document["cutoffs"][0]["cutoff"] == cutoff


def test_tests_cuts_the_optical_density_alone():
    ratings = rl.read_ratings(ELISA, population="herd", ignore="truth", positive_from=1.2)
    fit = by_map(rl.DiagnosticTestModel(), ratings)
    for name, true in {"sensitivity": [0.77, 0.60], "specificity": [0.98, 0.99]}.items():
        found = fit.summary(name).loc[["PCR", "culture"]]
        assert ((found["lower"] <= true) & (found["upper"] >= true)).all()
    new = pd.DataFrame({"herd": "B", "OD": [0.2, 3.0], "PCR": 1, "culture": 0})
    chances = fit.score(new, population="herd")["1"]
    assert 0.3 < chances.iloc[0] < chances.iloc[1]


def test_a_transformation_moves_the_cut_off_and_no_auc():
    table = panel().drop(columns="truth")
    other = rl.read_ratings(table.assign(M1=-np.log(table["M1"])), falling="M1")
    fit = by_map(rl.AccuracyModel(), other)
    assert_allclose(fit.summary("auc"), withheld().summary("auc"), atol=1e-9)
    cutoffs = rl.cutoffs(fit).loc["M1", "best"], rl.cutoffs(withheld()).loc["M1", "best"]
    assert cutoffs[0]["falling"] and np.exp(-cutoffs[0]["cutoff"]) == pytest.approx(
        cutoffs[1]["cutoff"]
    )
    assert cutoffs[0]["sensitivity"] == pytest.approx(cutoffs[1]["sensitivity"])


def test_with_all_truth_the_figures_are_counts():
    table = panel()
    fit = by_map(rl.AccuracyModel(), rl.read_ratings(table, truth="truth", cutoffs={"M2": 20}))
    levels, auc = fit.ratings.codes.level.reshape(-1, 3).T, fit.summary("auc")["estimate"]
    assert_allclose(auc, [counted_auc(own, table["truth"]) for own in levels])
    assert auc.round(2).tolist() == [
        round(counted_auc(table[j], table["truth"]), 2) for j in auc.index
    ]
    named, positive = (
        rl.cutoffs(fit).loc["M2", "named"],
        (table["M2"] >= 20).groupby(table["truth"]),
    )
    assert [1 - named["specificity"], named["sensitivity"]] == pytest.approx(
        positive.mean().tolist()
    )


def test_a_marker_that_falls_unannounced_is_named():
    table = panel().drop(columns="truth")
    fit = by_map(rl.AccuracyModel(), rl.read_ratings(table.assign(M2=-table["M2"])))
    assert fit.summary("auc").loc["M2", "estimate"] < 0.3
    assert any('falling=["M2"]' in notice.message for notice in fit.warnings)


@pytest.mark.slow
def test_a_named_pair_does_not_become_the_truth():
    table = markers(600, [0.78, 0.78, 0.9, 0.85], np.random.default_rng(2), shared=0.1, pair=0.6)
    true = np.array([counted_auc(table[f"M{j}"], table["truth"]) for j in range(1, 5)])
    ratings, errors = rl.read_ratings(table.drop(columns="truth")), []
    for pairs in ((), [("M1", "m2")]):
        fit = by_map(rl.AccuracyModel(pairs=pairs, independent=True), ratings)
        errors.append(abs(fit.summary("auc")["estimate"] - true).mean())
    assert errors[1] < min(0.05, errors[0] / 2) and "M1, M2 err together" in repr(
        fit.internals.notes()
    )
    with pytest.raises(rl.InputError, match="two or more different raters"):
        by_map(rl.AccuracyModel(pairs=[("M1", "M9")]), ratings)


@pytest.mark.slow
def test_a_saved_fit_scores_new_measurements_as_it_did_the_old(tmp_path):
    withheld().save(tmp_path / "a.nc")
    fit = rl.load(tmp_path / "a.nc")
    assert_allclose(fit.score(panel().drop(columns="truth").head(4)), withheld().subjects().head(4))
    beyond = fit.score(pd.DataFrame({"M1": ["<LOD", 1e9], "M2": [None, 1e9]}))["1"]
    assert beyond.iloc[0] < 0.2 and beyond.iloc[1] > 0.9
    assert rl.cutoffs(fit).equals(rl.cutoffs(withheld()))


def test_the_delta_method_gives_a_cut_off_no_false_interval():
    fit = by_map(rl.AccuracyModel(allowance=False), withheld().ratings)
    assert fit.summary("cutoff")["lower"].isna().all()


@pytest.mark.slow
def test_the_report_on_markers(tmp_path):
    report = rl.write_report(withheld().ratings, tmp_path / "a.html", progress=False)
    assert list(report.fits) == ["accuracy"] and not report.fits["accuracy"].warnings
    assert "Cut-offs in each marker" in report.path.read_text()
    assert rl.choose_to_verify(report.fits["accuracy"], 20).expected_width < 0.3
