"""The classical measures against published examples and statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared_studies import public, three_levels, wide
from statsmodels.stats.inter_rater import aggregate_raters, cohens_kappa, fleiss_kappa

import raterlens as rl

NA = np.nan


def estimates(table, **options):
    ratings = table if isinstance(table, rl.Ratings) else rl.Ratings.from_wide(table, **options)
    return rl.classical_agreement(ratings)["estimate"]


@pytest.mark.slow
def test_holmquist():
    found = estimates(public("holmquist"))
    assert found["fleiss_kappa"] == pytest.approx(0.3543, abs=5e-5)
    assert found["icc"] == pytest.approx(0.649, abs=5e-4)


def test_krippendorffs_example_with_missing_ratings():
    """The alphas are Krippendorff's own; the other three are Gwet's for the same table."""
    table = pd.DataFrame(
        {
            "A": [1, 2, 3, 3, 2, 1, 4, 1, 2, NA, NA, NA],
            "B": [1, 2, 3, 3, 2, 2, 4, 1, 2, 5, NA, 3],
            "C": [NA, 3, 3, 3, 2, 3, 4, 2, 2, 5, 1, NA],
            "D": [1, 2, 3, 3, 2, 4, 4, 1, 2, 5, 1, NA],
        }
    )
    expected = {
        "krippendorff_alpha": 0.743,
        "krippendorff_alpha_ordinal": 0.815,
        "krippendorff_alpha_interval": 0.849,
        "percent_agreement": 0.818,
        "fleiss_kappa": 0.761,
        "gwet_ac1": 0.775,
    }
    assert_allclose(estimates(table)[list(expected)], list(expected.values()), atol=5e-4)


def test_shrout_and_fleiss_icc():
    rows = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    assert estimates(pd.DataFrame(rows), levels=range(1, 11))["icc"] == pytest.approx(
        0.29, abs=5e-3
    )


@pytest.mark.slow
def test_nelsons_table_iii():
    counts = [460951, 64531, 74467, 192739]
    ratings = rl.read_ratings(
        pd.DataFrame({"A": [0, 0, 1, 1], "B": [0, 1, 0, 1], "n": counts}), count="n"
    )
    assert rl.pairwise_agreement(ratings)["cohen_kappa"].item() == pytest.approx(0.604, abs=5e-4)


def test_weights_follow_the_declared_scale():
    scale = ["low", "unused", "mid", "high"]
    ratings = rl.read_ratings(three_levels().to_long(), levels=scale)
    codes = wide(ratings).apply(lambda column: column.cat.codes)
    table = np.histogram2d(codes["D"], codes["B"], np.arange(5) - 0.5)[0]
    assert_allclose(rl.agreement_table(ratings, "D", "B"), table)
    assert_allclose(rl.agreement_table(ratings, "B", "D"), table.T)
    expected = [cohens_kappa(table, wt=kind).kappa for kind in (None, "linear", "quadratic")]
    found = rl.pairwise_agreement(ratings).loc["D", "B"].filter(like="cohen")
    assert_allclose(found.astype(float), expected)
    assert estimates(ratings)["fleiss_kappa"] == pytest.approx(
        fleiss_kappa(aggregate_raters(codes)[0])
    )
    assert rl.agreement_table(ratings).to_numpy().sum() == 300 * 10


def test_a_raters_repeats_are_one_vote():
    long = three_levels().to_long()
    twice = rl.read_ratings(pd.concat([long, long[long["rater"] == "A"]]), as_typed=True)
    assert_allclose(estimates(twice).drop("icc_within"), estimates(three_levels()))
    assert estimates(twice)["icc_within"] == pytest.approx(1)


def test_undefined_figures_give_their_reason():
    same = rl.classical_agreement(
        rl.Ratings.from_wide(pd.DataFrame({"A": [1, 1], "B": [1, 1]}), levels=[0, 1])
    )
    assert same.loc[["percent_agreement", "gwet_ac1"], "estimate"].tolist() == [1, 1]
    undefined = same.drop(["percent_agreement", "gwet_ac1"])
    assert undefined["estimate"].isna().all()
    assert undefined["reason"].str.contains("every rating compared is the same").all()

    apart = rl.Ratings.from_wide(pd.DataFrame({"A": [0, NA], "B": [NA, 1]}))
    assert (rl.classical_agreement(apart)["reason"] == "no subject was rated by two raters").all()
    assert rl.pairwise_agreement(apart).empty


CASES = Path(__file__).parents[1] / "cases"


def test_repeated_readings_give_the_icc_of_one_reading_and_that_within_raters():
    """By the analysis of variance with replicates (Eliasziw and others 1994)."""
    ratings = rl.read_ratings(CASES / "three-trials.csv")
    cube = np.zeros((30, 3, 3))
    cube.flat = np.array(ratings.levels, dtype=float)[ratings.codes.by_subject(ratings.codes.level)]
    cells, error = cube.mean(axis=2), cube.var(axis=2, ddof=1).mean()
    subjects, raters = cells.mean(axis=1), cells.mean(axis=0)
    crossed = ((cells - subjects[:, None] - raters + cells.mean()) ** 2).sum() / (29 * 2)
    of_subjects = subjects.var(ddof=1) - crossed / 3
    total = of_subjects + raters.var(ddof=1) - crossed / 30 + crossed + error * 2 / 3
    expected = [of_subjects / total, 1 - error / total]
    assert_allclose(estimates(ratings)[["icc", "icc_within"]], expected)
    assert_allclose(expected, [0.49, 0.57], atol=0.005)


def test_an_incomplete_table_gives_the_icc_that_reml_does():
    table = rl.classical_agreement(rl.read_ratings(CASES / "icc_over_one.csv"), all_measures=True)
    assert_allclose(table["estimate"][["icc_3_1", "icc_3_k"]], [0.963, 0.981], atol=0.003)
    assert table.filter(like="icc", axis=0).eval("lower < estimate < upper <= 1").all()


def test_perfect_agreement_has_the_score_interval():
    """With even shares the variance of kappa is (1 - kappa^2) / n (Donner and Eliasziw 1992)."""
    ratings = rl.read_ratings(pd.DataFrame({"A": [0, 1] * 10, "B": [0, 1] * 10}), layout="wide")
    table, square = rl.classical_agreement(ratings), 1.959964**2
    kappa = (20 - square) / (20 + square)
    assert_allclose(table["lower"][["cohen_kappa", "fleiss_kappa", "icc"]], kappa, atol=1e-5)
    assert rl.pairwise_agreement(ratings)["lower"].item() == pytest.approx(kappa, abs=1e-5)
    assert table["lower"]["percent_agreement"] == pytest.approx(20 / (20 + square))  # Wilson's
    assert (table["lower"] < 0.9).all()
