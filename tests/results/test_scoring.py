"""Scoring new subjects: on the fit's own scales, and at a prevalence of their own."""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import raterlens as rl


def table():
    """Rater A never uses the lowest of the five levels. There are twelve clinics."""
    rng = np.random.default_rng(0)
    severity = rng.normal(size=(120, 1)) + 2 * (rng.random((120, 1)) < 0.4)
    levels = np.digitize(severity + 0.6 * rng.normal(size=(120, 3)), [-0.5, 0.4, 1.2, 2.1]) + 1
    frame = pd.DataFrame(levels, columns=list("ABC"))
    return frame.assign(A=frame["A"].clip(2), clinic=[f"c{i // 10}" for i in range(120)])


@cache
def fitted():
    ratings = rl.read_ratings(table()[list("ABC")], rater_levels={"A": [2, 3, 4, 5]})
    assert ratings.codes.scales
    return rl.fit(rl.AccuracyModel(verdict="4"), ratings, "map", starts=2)


@pytest.mark.parametrize("verdict", [False, True])
def test_the_same_ratings_score_the_same_on_scales_of_different_lengths(verdict):
    scores = fitted().score(table()[list("ABC")], verdict=verdict)
    assert_allclose(scores, fitted().subjects(verdict=verdict), atol=1e-9)


def test_the_verdict_is_refused_at_a_new_prevalence():
    with pytest.raises(rl.InputError, match="cannot be combined with `new_prevalence`"):
        fitted().score(fitted().ratings, verdict=True, new_prevalence=True)


def test_a_new_prevalence_warns_only_of_clusters_that_were_named():
    with pytest.warns(rl.RaterlensWarning, match="does not allow for their clusters"):
        fitted().new_prevalence(table().head(30), cluster="clinic")
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted().new_prevalence(table()[list("ABC")].head(30))
    assert not any("cluster" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_the_command_mixes_no_prevalences_and_warns_of_clusters(cli, tmp_path):
    fitted().save(tmp_path / "fit.nc")
    table().head(30).to_csv(tmp_path / "new.csv", index=False)
    command = "score", tmp_path / "fit.nc", tmp_path / "new.csv", "--cluster", "clinic", "--json"
    for flags, anew in (((), False), (("--new-prevalence",), True)):
        result = json.loads(cli(*command, *flags).out)
        assert ("verdict_probability" not in result["scores"][0]) == anew
        assert ("clusters-ignored" in [warning["code"] for warning in result["warnings"]]) == anew


def test_predictive_values_name_their_own_argument():
    with pytest.raises(rl.InputError, match=r"^prevalence is 1\.5"):
        rl.predictive_values(fitted(), 1.5)
