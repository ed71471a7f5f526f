"""Standard errors and intervals of the classical measures."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.inter_rater import cohens_kappa

import raterlens as rl

N = None
# Gwet's example in the R package irrCAC, and Shrout and Fleiss (1979), Table 2; a row a rater.
GWET = [
    [1, 2, 3, 3, 2, 1, 4, 1, 2, N, N, N],
    [1, 2, 3, 3, 2, 2, 4, 1, 2, 5, N, N],
    [N, 3, 3, 3, 2, 3, 4, 2, 2, 5, 1, 3],
    [1, 2, 3, 3, 2, 4, 4, 1, 2, 5, 1, N],
]
SHROUT = [[9, 6, 8, 7, 10, 6], [2, 1, 4, 1, 5, 2], [5, 3, 6, 2, 6, 4], [8, 2, 8, 6, 9, 7]]


def measures(table, **options):
    return rl.classical_agreement(rl.Ratings.from_wide(table, **options), all_measures=True)


def by_rater(rows):
    return pd.DataFrame(dict(zip("ABCD", rows, strict=True)))


@pytest.mark.parametrize(
    ("name", "estimate", "sd"),
    [
        ("fleiss_kappa", 0.76117, 0.15302),
        ("fleiss_kappa_quadratic", 0.86494, 0.14603),
        ("gwet_ac1", 0.77544, 0.14295),
        ("gwet_ac2", 0.914, 0.10396),
        ("krippendorff_alpha", 0.74342, 0.14557),
        ("krippendorff_alpha_interval", 0.84911, 0.12913),
    ],
)
def test_gwets_example(name, estimate, sd):
    assert measures(by_rater(GWET)).loc[name, ["estimate", "sd"]].tolist() == pytest.approx(
        [estimate, sd], abs=1e-5
    )


def test_shrout_and_fleiss_six():
    table = measures(by_rater(SHROUT))
    names = ["icc_1_1", "icc", "icc_3_1", "icc_1_k", "icc_2_k", "icc_3_k"]
    assert table.loc[names, "estimate"].round(2).tolist() == [0.17, 0.29, 0.71, 0.44, 0.62, 0.91]
    assert table.loc["icc", ["lower", "upper"]].astype(float).round(2).tolist() == [0.02, 0.76]


def test_cohens_kappas_have_the_standard_errors_of_statsmodels():
    counts = np.array([[13, 0, 0], [0, 20, 7], [0, 4, 56]])  # Gwet's abstractors
    table = pd.DataFrame(product(range(3), repeat=2), columns=["A", "B"]).assign(
        count=counts.ravel()
    )
    ratings = rl.read_ratings(table)
    found = rl.classical_agreement(ratings, all_measures=True)
    assert found.loc["cohen_kappa", ["estimate", "sd"]].tolist() == pytest.approx(
        [0.79641, 0.05891], abs=1e-5
    )
    assert rl.pairwise_agreement(ratings)["sd"].item() == pytest.approx(0.05891, abs=1e-5)
    assert found.loc["conger_kappa", "estimate"] == pytest.approx(0.79641, abs=1e-5)
    for weights in ("linear", "quadratic"):
        assert found.loc[f"cohen_kappa_{weights}", "sd"] == pytest.approx(
            cohens_kappa(counts, wt=weights).std_kappa
        )


def test_a_levels_kappa_is_that_of_it_against_the_rest():
    table = by_rater(GWET)
    alone = measures(table.mask(table.notna(), table == 2).astype(float)).loc["fleiss_kappa"]
    assert measures(table).loc["category_kappa[2]"].iloc[:4].tolist() == pytest.approx(
        alone.iloc[:4].tolist()
    )


def clustered(seed, patients=40):
    """Simulated: five sites in each patient. Some patients are hard to read throughout."""
    rng, patient = np.random.default_rng(seed), np.repeat(np.arange(patients), 5)
    severity = rng.normal(size=patients)[patient] + 0.3 * rng.normal(size=len(patient))
    noise = rng.choice([0.3, 1.2], patients)[patient, None] * rng.normal(size=(len(patient), 4))
    table = pd.DataFrame(np.digitize(severity[:, None] + noise, [-0.5, 0.5]), columns=list("ABCD"))
    return table.mask(rng.uniform(size=table.shape) < 0.1).assign(host=patient)


@pytest.mark.validation
def test_intervals_that_allow_for_clusters_cover_and_the_others_fall_short(monkeypatch):
    monkeypatch.setattr("raterlens.diagnostics.classical.icc._MOST_RESAMPLES", 100)
    names = ["cohen_kappa", "fleiss_kappa", "conger_kappa", "gwet_ac2", "krippendorff_alpha", "icc"]
    truth, studies = measures(clustered(10**6, 30_000), ignore="host").loc[names, "estimate"], 200
    cover = {}
    for how in ("cluster", "ignore"):
        tables = (measures(clustered(seed), **{how: "host"}).loc[names] for seed in range(studies))
        cover[how] = sum((t["lower"] <= truth) & (truth <= t["upper"]) for t in tables) / studies
    assert (abs(cover["cluster"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / studies)).all(), cover
    assert (cover["ignore"] < 0.85).all(), cover


def test_the_shell_gives_a_short_table_unless_asked(cli, tmp_path):
    clustered(0).to_csv(path := tmp_path / "a.csv", index=False)
    short = " ".join(cli("describe", path, "--cluster", "host").out.split())
    assert "allow for the clusters" in short and "Conger" not in short
    result = json.loads(
        cli("describe", path, "--cluster", "host", "--all-measures", "--pairs", "--json").out
    )
    assert all(row["lower"] < row["estimate"] < row["upper"] for row in result["classical"])
    assert len(result["pairs"]) == 6 and all(row["sd"] > 0 for row in result["pairs"])
