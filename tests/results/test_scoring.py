"""Scoring new subjects: on the fit's own scales, and at a prevalence of their own."""

import json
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


def test_a_new_prevalence_allows_for_clusters():
    """Five copies of each subject, as a cluster, tell no more than one."""
    few = table()[list("ABC")].head(40)
    copies = pd.concat([few.assign(patient=range(40))] * 5, ignore_index=True)
    once, clustered, plain = (
        fitted().new_prevalence(new, **options)["sd"].item()
        for new, options in ((few, {}), (copies, {"cluster": "patient"}), (copies[list("ABC")], {}))
    )
    assert clustered == pytest.approx(once, rel=0.1)
    assert plain < 0.9 * once


@pytest.mark.slow
def test_the_command_mixes_no_prevalences(cli, tmp_path):
    fitted().save(tmp_path / "fit.nc")
    table().head(30).to_csv(tmp_path / "new.csv", index=False)
    command = "score", tmp_path / "fit.nc", tmp_path / "new.csv", "--cluster", "clinic", "--json"
    for flags, anew in (((), False), (("--new-prevalence",), True)):
        result = json.loads(cli(*command, *flags).out)
        assert ("verdict_probability" not in result["scores"][0]) == anew
        assert ("new_share" in result) == anew


def test_predictive_values_name_their_own_argument():
    with pytest.raises(rl.InputError, match=r"^prevalence is 1\.5"):
        rl.predictive_values(fitted(), 1.5)
