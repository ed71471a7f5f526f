"""The papers' studies, and the calibration check itself."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import raterlens as rl
from raterlens.studies.papers import PAPERS, albert, reproduce, xie
from raterlens.studies.papers import xie as xie_printed
from raterlens.studies.papers.exhibit import Effort
from validation import bands, manual


@pytest.mark.slow
def test_alberts_table_1(cli, tmp_path):
    """Recomputed by separate code; the paper's limit for B is a second peak."""
    result = json.loads(cli("study", "albert", "--only", "table-1", "-o", tmp_path, "--json").out)
    table = result["parts"]["table-1"]["table"]
    for name, auc, heights in (("B", 0.973, [-3.1708, -3.4881]), ("D", 0.956, [-4.1362, -4.5841])):
        _, limit, *ours = (e["ours"] for e in table if e["row"] == f"{name}, prevalence 0.5")
        assert limit == pytest.approx(auc, abs=5e-4)
        assert_allclose(ours, heights, atol=5e-5)
    assert (tmp_path / "table-1.csv").exists()


@pytest.mark.validation
@pytest.mark.parametrize("count", [10, pytest.param(200, marks=pytest.mark.validation)])
def test_alberts_scenario_a_with_500_subjects(count):
    study = albert._study(Effort(count, workers=1), "A", 500, 0.2)
    assert study.summary().loc[("gaussian", "auc", "1"), "mean"] == pytest.approx(0.9, abs=0.01)
    assert study.selection().loc[("log_likelihood", "gaussian"), "share"] >= 0.99


@pytest.mark.parametrize("weight", [0, 0.25, 0.5])
def test_xies_truth_is_table_2_under_every_mixture(weight):
    truths = xie.scenario(weight)._truths()
    assert_allclose([*truths["misclassification"].values()], np.ravel(xie_printed.TABLE_2), 1e-6)
    assert truths["correct_classification"][""] == pytest.approx(0.454, abs=5e-4)


@pytest.mark.slow
def test_a_table_sets_ours_beside_the_papers():
    ((_, exhibit),) = reproduce("zhang", ["table-s4"], Effort(2, workers=1))
    sensitivity = exhibit.table.xs("sensitivity", level="column")
    assert sensitivity["paper"].tolist() == [0.88, 0.88, 0.87, 0.88]
    assert_allclose(sensitivity["truth"], 0.88)
    assert_allclose(sensitivity["ours"], 0.88, atol=0.1)
    assert exhibit.rows()[1][:3] == ["5 raters, normal", "paper", "0.88 (0.063)"]


def test_the_manual_has_every_table_and_figure():
    for paper, parts in PAPERS.items():
        for part in parts:
            assert manual.find(f"{paper}-{part}")[1][1].strip()


def test_the_bands_hold_uniform_ranks_as_often_as_they_say():
    rng = np.random.default_rng(1)
    low, high = bands.band(200, 0.05)
    counts = bands.counts_below(rng.integers(100, size=(200, 2000)))
    assert ((counts < low) | (counts > high)).any(axis=1).mean() == pytest.approx(0.05, abs=0.015)
    overconfident = (2 * rng.normal(size=(200, 1)) > rng.normal(size=(200, 99))).sum(axis=1)
    assert bands.outside(overconfident[:, None], 0.01).all()


def test_a_scenario_from_a_fit_keeps_its_design_and_truth():
    scenario = rl.Scenario.from_accuracy(prevalence=0.3, auc=0.85, subjects=40, raters=4)
    ratings = scenario._resized(40, 4, 0.25).simulate(0)
    again = rl.Scenario.from_fit(rl.fit(scenario.model, ratings, "map", starts=2)).simulate(1)
    assert (again.raters, again.to_long().dropna()["subject"].nunique()) == (ratings.raters, 10)
