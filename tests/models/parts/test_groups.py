"""Groups of raters, in each model that takes them."""

import json
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import raterlens as rl
from validation.simulated import counted_auc, two_groups

CASES = Path(__file__).parents[2] / "cases"
JUNIORS, RESIDENTS = CASES / "noisy-juniors.csv", CASES / "noisy-residents.csv"
AT_GROUPS = ("--covariates=group", "--at=group=expert", "--at=group=resident")
by_map = partial(rl.fit, method="map", starts=2, progress=False)


def document(cli, *arguments):
    return json.loads(cli(*arguments, "--method=map", "--starts=2", "--json").out)


def differences(found):
    return pd.DataFrame(found["subgroups"]).dropna(subset="minus")


def test_noisy_juniors_agree_less(cli):
    found = document(
        cli, "agreement", JUNIORS, "--covariates=senior", "--at=senior=0", "--at=senior=1"
    )
    gap = differences(found).set_index("quantity").loc["kappa_m"]
    assert -0.42 < gap["lower"] < -0.35 < gap["upper"] < -0.25


@pytest.mark.slow
def test_a_groups_kappa_is_that_of_fitting_it_alone(cli):
    """Cohen's kappas differ by 0.58, and kappa_m is lower than his on these sharp stages."""
    fits = (
        by_map(rl.AgreementModel(), rl.read_ratings(RESIDENTS, where={"group": name}))
        for name in ("expert", "resident")
    )
    alone = np.array([fit.summary("kappa_m")["estimate"].item() for fit in fits])
    fit = by_map(rl.AgreementModel(group="group"), rl.read_ratings(RESIDENTS))
    assert_allclose(fit.summary("kappa_m")["estimate"], alone, atol=0.03)
    at = differences(document(cli, "agreement", RESIDENTS, *AT_GROUPS)).iloc[0]
    for gap in (fit.summary("kappa_m_difference").loc["expert", "resident"], at):
        assert 0.4 < gap["lower"] < alone[0] - alone[1] < gap["upper"]


@cache
def staged():
    return by_map(rl.StagingModel(group="group"), rl.read_ratings(RESIDENTS))


@pytest.mark.slow
def test_noisy_residents_miss_the_middle_stage():
    table = pd.read_csv(RESIDENTS).assign(right=lambda t: t["rating"] == t["truth"])
    counted = table.groupby("group")["right"].mean()
    assert_allclose(staged().summary("correct_classification")["estimate"], counted, atol=0.02)
    gap = staged().summary("misclassification_difference").loc["expert", "resident", "1", "1"]
    assert 0.35 < gap["lower"] < 0.48 < gap["upper"]
    of_group = rl.misclassification(staged(), {"group": "resident"})
    assert_allclose(of_group, staged().summary("misclassification").loc["resident"])


@pytest.mark.slow
def test_a_table_over_all_raters_is_over_all_of_them(cli):
    found = document(cli, "staging", RESIDENTS, *AT_GROUPS)
    gap = differences(found).set_index(["class", "level"]).loc["1", "1"]
    assert gap["lower"] < 0.48 < gap["upper"]
    correct = next(row for row in found["estimates"] if row["quantity"] == "correct_classification")
    overall = staged().summary("overall_correct_classification")["estimate"].item()
    assert [correct["estimate"], overall] == pytest.approx([0.78, 0.78], abs=0.015)


@pytest.mark.slow
def test_a_groups_mean_auc_is_that_of_its_raters(cli, tmp_path):
    found = document(cli, "accuracy", JUNIORS, "--group=senior", "--plot", tmp_path / "a.svg")
    rows = pd.DataFrame(found["estimates"]).set_index("quantity")
    means = rows.loc["auc", "estimate"].groupby(np.arange(20) % 2).mean()
    assert_allclose(rows.loc["mean_auc"].set_index("group")["estimate"][["0", "1"]], means)
    gap = rows.loc["mean_auc_difference"]
    assert (gap["group"], gap["other"]) == ("0", "1") and gap["upper"] < 0
    assert "0 less 1" in (tmp_path / "a.svg").read_text()


def test_a_group_may_come_from_a_table_of_raters_and_outlasts_saving(tmp_path):
    table, _ = two_groups("accuracy", np.random.default_rng(0), noise=2, subjects=60, size=3)
    wide = table.pivot(index="subject", columns="rater", values="rating")
    raters = table[["rater", "group"]].drop_duplicates()
    known = table.groupby("subject")["truth"].first()
    ratings = rl.read_ratings(wide.assign(truth=known), truth="truth", rater_covariates=raters)
    by_map(rl.AccuracyModel(group="group"), ratings).save(tmp_path / "a.nc")
    fit = rl.load(tmp_path / "a.nc")
    counted = np.reshape([counted_auc(wide[rater], known) for rater in wide], (2, 3)).mean(axis=1)
    assert_allclose(fit.summary("mean_auc")["estimate"], counted)
    assert fit.score(wide.head(3)).shape == (3, 2)


@pytest.mark.slow
@pytest.mark.parametrize("model", [rl.AgreementModel, rl.StagingModel])
def test_simulated_groups_are_as_noisy_as_the_real(model):
    fit = (
        by_map(model(group="group"), rl.read_ratings(RESIDENTS))
        if model is not rl.StagingModel
        else staged()
    )
    drawn = fit.model.simulate(fit.parameters, like=fit.ratings, seed=0).to_long()
    spread = drawn.assign(x=drawn["rating"].astype(int)).groupby(["group", "subject"])["x"].var()
    table = pd.read_csv(RESIDENTS).groupby(["group", "item"])["rating"].var()
    assert_allclose(spread.groupby("group").mean(), table.groupby("group").mean(), atol=0.08)


@pytest.mark.parametrize(
    ("model", "column", "message"),
    [
        (rl.AccuracyModel, "truth", "one value for each rater"),
        (rl.AgreementModel, "lone", "has one rater"),
        (partial(rl.StagingModel, rater_effect="shift"), "group", "describes the raters"),
    ],
)
def test_what_cannot_be_a_group_is_refused(model, column, message):
    ratings = rl.read_ratings(pd.read_csv(RESIDENTS).assign(lone=lambda t: t["rater"] == 0))
    with pytest.raises(rl.InputError, match=message):
        by_map(model(group=column), ratings)


@pytest.mark.slow
def test_groups_go_with_conditions_in_a_report(cli, tmp_path):
    rng = np.random.default_rng(3)
    table, _ = two_groups("accuracy", rng, noise=2, subjects=60, size=3)
    blurred = table["rating"].where(rng.random(len(table)) < 0.6, rng.integers(4, size=len(table)))
    both = pd.concat([table.assign(way="old"), table.assign(way="new", rating=blurred)])
    both.to_csv(tmp_path / "a.csv", index=False)
    flags = "--group=group", "--condition=way", "--truth=truth", "-o", tmp_path / "a.html"
    rows = pd.DataFrame(
        document(cli, "report", tmp_path / "a.csv", *flags)["fits"]["accuracy"]["estimates"]
    )
    means = rows.query("quantity == 'mean_auc'").dropna(subset="group")
    each = both.groupby(["way", "group", "rater"]).apply(
        lambda x: counted_auc(x["rating"], x["truth"])
    )
    found = means.set_index(["condition", "group"])["estimate"].sort_index()
    assert_allclose(found, each.groupby(["way", "group"]).mean())
    assert "staff less trainee" in (tmp_path / "a.html").read_text()
