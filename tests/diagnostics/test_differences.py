"""Bland and Altman's limits, Lin's concordance, and Brennan and Prediger's kappa."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import raterlens as rl

CASES = Path(__file__).parents[1] / "cases"
LIMITS = ["lower_agreement_limit", "upper_agreement_limit"]


def test_two_devices(cli, tmp_path):
    done = cli("describe", CASES / "two-devices.csv", "--json", "--plot", tmp_path / "a.png")
    found = pd.DataFrame(json.loads(done.out)["classical"]).set_index("measure")
    figures = found.loc[["mean_difference", *LIMITS, "concordance"], "estimate"]
    assert figures.tolist() == pytest.approx([-3.80, -16.667, 9.067, 0.888], abs=1e-3)
    table = pd.read_csv(CASES / "two-devices.csv")
    paired_t = stats.ttest_rel(table["cuff"], table["wrist"]).confidence_interval()
    assert found.loc["mean_difference", ["lower", "upper"]].tolist() == pytest.approx(paired_t)
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_the_free_marginal_kappa():
    ratings = rl.read_ratings(CASES / "free-marginal.csv", unordered=True)
    found = rl.classical_agreement(ratings, all_measures=True).loc["brennan_prediger"]
    assert found["lower"] < found["estimate"] == pytest.approx(0.880, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("readings", "cluster"), [(1, None), (3, None), (1, "patient")])
def test_intervals_cover_the_measures_of_single_readings(readings, cluster):
    """The first is 2 above the second, and each has noise of variance 9 on a signal of 100."""
    rng, covered = np.random.default_rng(0), []
    true = pd.Series([200 / (218 + 4), 2, *(2 + 1.96 * np.sqrt(18) * np.array([-1, 1]))])
    for _ in range(60):
        subject, rater, _ = np.indices((60, 2, readings)).reshape(3, -1)
        unit = subject // 3 if cluster else subject
        noise = rng.normal(0, 3, (60, 2))[unit, rater] if cluster else rng.normal(0, 3, len(unit))
        rating = rng.normal(50, 10, 60)[unit] + 2 * (rater == 0) + noise
        table = pd.DataFrame(
            {"subject": subject, "rater": rater, "rating": rating, "patient": unit}
        )
        found = rl.pairwise_agreement(rl.read_ratings(table, cluster=cluster))
        covered.append(true.between(found["lower"].to_numpy(), found["upper"].to_numpy()))
    assert np.mean(covered) > 0.9


def test_three_devices_are_compared_in_pairs():
    table = pd.read_csv(CASES / "two-devices.csv").assign(arm=lambda t: t["cuff"] + 1.5)
    ratings = rl.read_ratings(table)
    gaps = rl.pairwise_agreement(ratings).xs("mean_difference", level="measure")["estimate"]
    assert gaps.tolist() == pytest.approx([-3.8, -1.5, 2.3])
    assert len(rl.plot_differences(ratings).axes) == 3


def test_unlike_units_have_no_agreement_unless_the_user_says_that_they_are_alike():
    table = pd.read_csv(CASES / "two-devices.csv").assign(wrist=lambda t: t["wrist"] / 7.5)
    assert rl.classical_agreement(rl.read_ratings(table))["estimate"].isna().all()
    found = rl.classical_agreement(rl.read_ratings(table, continuous=True))["estimate"]
    assert found["mean_difference"] == pytest.approx((table["cuff"] - table["wrist"]).mean())
