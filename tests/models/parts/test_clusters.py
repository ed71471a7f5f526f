"""Subjects that come in clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from shared_studies import codes

import raterlens as rl
from raterlens.inference.bootstrap import resampled_subjects
from raterlens.models.core.model import bind


def herds(seed=0, count=40, size=12):
    """Simulated: four good tests, and herds whose prevalences differ widely about 0.3."""
    rng, herd = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    shares = norm.cdf(np.sqrt(2) * norm.ppf(0.3) + rng.normal(size=count))
    ill = rng.uniform(size=len(herd)) < shares[herd]
    results = ill[:, None] ^ (rng.uniform(size=(len(herd), 4)) < 0.1)
    return pd.DataFrame(results.astype(int), columns=list("ABCD")).assign(herd=herd), shares


def test_the_bootstrap_takes_clusters_whole():
    ratings = rl.read_ratings(herds()[0], cluster="herd")
    drawn = resampled_subjects(bind(rl.RocModel(), ratings), np.random.default_rng(0))
    copies = np.bincount(drawn, minlength=480).reshape(40, 12)
    assert (np.ptp(copies, axis=1) == 0).all() and copies.sum() == 480 and copies.max() > 1


def test_the_delta_method_allows_for_them_as_the_bootstrap_does():
    table, model = herds()[0], rl.DiagnosticTestModel()
    assert codes(rl.read_ratings(table, ignore="herd")) == ["unused-cluster"]
    ratings = rl.read_ratings(table, cluster="herd")
    plain, whole = (
        rl.fit(model, ratings, "ml", starts=4, bootstrap=n, progress=False) for n in (0, 200)
    )
    assert codes(plain) == codes(whole) == []
    sd = plain.summary("prevalence")["sd"].iloc[1]
    assert sd == pytest.approx(whole.summary("prevalence")["sd"].iloc[1], rel=0.15)
    assert sd > 1.5 * np.sqrt(0.3 * 0.7 / 480)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [rl.DiagnosticTestModel(), rl.AccuracyModel(allowance=False)], ids=repr
)
def test_under_nuts_clusters_share_their_chance_of_disease(model, tmp_path):
    table, shares = herds()
    fit = rl.fit(model, rl.read_ratings(table, cluster="herd"), progress=False)
    assert codes(fit) == []
    correlation, prevalence = (
        fit.summary("cluster_correlation").iloc[0],
        fit.summary("prevalence").iloc[1],
    )
    assert correlation["lower"] < 0.5 < correlation["upper"]
    assert prevalence["lower"] < 0.3 < prevalence["upper"]
    assert prevalence["sd"] > 1.5 * np.sqrt(0.3 * 0.7 / len(table))
    own = fit.summary("cluster_prevalence").loc[[*map(str, range(40))]]
    assert ((own["lower"] < shares) & (shares < own["upper"])).mean() >= 0.85

    fit.save(tmp_path / "fit.nc")
    again = rl.load(tmp_path / "fit.nc")
    assert again.summary("cluster_prevalence").equals(fit.summary("cluster_prevalence"))
    assert again.score(table.head(3), ignore="herd")["1"].between(0, 1).all()
