"""Populations compared: their differences, their ranks, and a judge who favours one."""

import json

import numpy as np
import pandas as pd
import pytest

import raterlens as rl
from validation.simulated import systems

RATES = [0.55, 0.62, 0.8]


def fitted(table, **options):
    options = {"truth": "human", "population": "system", "ignore": "question"} | options
    return rl.fit(
        rl.DiagnosticTestModel(), rl.read_ratings(table, **options), "map", progress=False
    )


def test_with_all_truth_a_difference_is_that_of_two_shares(cli, tmp_path):
    table = systems(RATES, np.random.default_rng(0), checked=400).drop(columns="question")
    table.to_csv(tmp_path / "a.csv", index=False)
    flags = "--truth=human", "--population=system", "--method=map", "--json"
    document = json.loads(cli("tests", tmp_path / "a.csv", *flags).out)
    rows = pd.DataFrame(document["estimates"]).query("quantity == 'prevalence_difference'")
    gap, shares = (
        rows.set_index(["population", "other"]).loc["S1", "S3"],
        table.groupby("system")["human"].mean(),
    )
    assert gap["estimate"] == pytest.approx(shares["S1"] - shares["S3"])
    binomial = np.sqrt((shares * (1 - shares))[["S1", "S3"]].sum() / 400)
    assert gap["sd"] == pytest.approx(binomial, rel=0.06)
    best = document["ranking"][0]
    assert (best["population"], best["rank_upper"]) == ("S3", 1) and best["chance_highest"] > 0.99


@pytest.mark.slow
def test_answers_to_the_same_questions_are_paired():
    table = systems(RATES, np.random.default_rng(0), checked=400)
    gap = fitted(table, cluster="question", ignore=None).summary("prevalence_difference").iloc[0]
    answers = table.pivot(index="question", columns="system", values="human")
    assert gap["sd"] == pytest.approx((answers["S1"] - answers["S2"]).sem(), rel=0.08)


def test_checked_answers_show_that_a_system_is_favoured():
    table = systems([0.5, 0.6, 0.6, 0.6], np.random.default_rng(0), 800, checked=150, favour=1.5)
    passed = table.groupby("system")["J1"].mean()
    ranking = rl.rank_populations(fitted(table))
    assert passed.idxmax() == "S1" == ranking.index[-1]
    assert ranking.loc["S1", "lower"] < 0.5 < ranking.loc["S1", "upper"] < passed["S1"] - 0.15


def test_a_ranking_needs_populations():
    ratings = rl.datasets.load("simulated-slides")
    with pytest.raises(rl.InputError, match="needs two classes, and a few populations"):
        rl.rank_populations(rl.fit(rl.AccuracyModel(allowance=False), ratings, "map", starts=1))
