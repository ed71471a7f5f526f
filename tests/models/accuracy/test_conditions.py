"""Several conditions of reading, in the accuracy and the agreement model."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import slope
from scipy.special import ndtr
from shared_studies import public

import raterlens as rl
from raterlens.inference.density import Density
from raterlens.models.core.model import bind

pytestmark = pytest.mark.slow
ACCURACY, AGREEMENT = rl.AccuracyModel(condition="way"), rl.AgreementModel(condition="way")
TRUE = {
    "prevalence": 0.4,
    "class_share": [0.45, 0.7],
    "sd_ratio": [1.0, 1.3],
    "view_share": 0.3,
    "loading": [[1.0, 1.5, 2.0, 1.2], [2.5, 1.5, 3.0, 2.0]],
    "cutpoints": np.tile([[[-0.5, 1.0]], [[0.0, 1.2]]], (1, 4, 1)),
}


def design(subjects, ways=("film", "screen"), raters=4):
    index = pd.MultiIndex.from_product([range(subjects), list("ABCDEFGH"[:raters]), ways])
    table = index.to_frame(index=False, name=["subject", "rater", "way"])
    return table.assign(rating=np.random.default_rng(0).integers(3, size=len(table)))


def read(table, **options):
    return rl.Ratings.from_long(table, covariates="way", **options)


def ragged():
    """Three conditions, with gaps and repeats."""
    return read(design(6, ["x", "y", "z"]).sample(60, replace=True, random_state=1), as_typed=True)


@cache
def simulated(subjects=150, verified=1.0):
    return ACCURACY.simulate(TRUE, like=read(design(subjects)), verified=verified, seed=1)


def by_brute_force(bound, values):
    """Sum over the class, the subject's effect and each view's, a rating at a time."""
    terms, table = bound.terms(values), bound.ratings.to_long()
    table["cell"] = bound.design.cells[np.argsort(bound.ratings.codes.order)]
    z = np.linspace(-8, 8, 321)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    logs = []
    for name in bound.ratings.subjects:
        total = 0
        for d, share in enumerate(terms.prevalence):
            given_b = share
            for _, view in table[table["subject"] == name].groupby("way"):
                given_both = 1
                for level, cell in zip(view["rating"].cat.codes, view["cell"], strict=True):
                    cuts = [-np.inf, *terms.cutpoints[d, bound.design.cutpoint_sets[cell]], np.inf]
                    seen = terms.subject_scale[d, cell] * (z[:, None] + terms.pair_scale[d] * z)
                    seen += terms.location[d, cell]
                    given_both *= ndtr(cuts[level + 1] - seen) - ndtr(cuts[level] - seen)
                given_b = given_b * (given_both @ weights)
            total += given_b @ weights
        logs.append(np.log(total))
    return logs


@pytest.mark.parametrize("model", [ACCURACY, AGREEMENT], ids=repr)
@pytest.mark.parametrize("logit_view_share", [-5, 0, 2])
def test_the_kernel_is_the_brute_force_sum_and_has_its_gradient(model, logit_view_share):
    bound = bind(model, ragged())
    point = np.random.default_rng(0).normal(0, 0.5, bound.space.size)
    point[bound.space.owners == "logit_view_share"] = logit_view_share
    values, density = bound.from_free(point), Density(bound, with_prior=True)
    assert_allclose(bound.evaluate(values)[0], by_brute_force(bound, values), atol=1e-6)
    assert_allclose(density(point)[1], slope(lambda x: density(x)[0], point), atol=1e-4)


def test_a_large_simulated_study_gives_back_its_parameters():
    fit = rl.fit(ACCURACY, simulated(3000), "map", starts=1)
    for name, tolerance in (("class_share", 0.04), ("view_share", 0.06), ("sd_ratio", 0.15)):
        assert_allclose(fit.parameters[name], TRUE[name], atol=tolerance)
    table = simulated(3000).to_long()
    for (way, rater), part in table.groupby(["way", "rater"]):
        healthy, diseased = (part["rating"].cat.codes[part["truth"] == d].to_numpy() for d in "01")
        empirical = (np.sign(diseased[:, None] - healthy).mean() + 1) / 2
        assert fit.summary("auc")["estimate"][way, rater] == pytest.approx(empirical, abs=0.012)


def test_van_dyke_with_its_truth_matches_the_published_analysis():
    """MRMCaov's guide: AUCs 0.8970 and 0.9408, and intervals 0.0734 and 0.0882 wide."""
    public("vandyke-1")
    parts = (rl.datasets.load(f"vandyke-{k}", truth=True).to_long().assign(way=k) for k in "12")
    fit = rl.fit(ACCURACY, read(pd.concat(parts), truth="truth"), chains=2, draws=600)
    assert_allclose(fit.summary("mean_auc")["estimate"], [0.8970, 0.9408], atol=0.02)
    both = rl.compare_conditions(fit, margin=0.1)
    found, reverse = both.xs(("1", "2")), both.xs(("2", "1"))
    assert_allclose(found["estimate"], -0.0438, atol=0.015)
    widths = found["upper"] - found["lower"]
    assert_allclose(widths, [0.0734, 0.0882], rtol=1 / 3)
    assert widths["in general"] > widths["these"]
    assert_allclose(found["chance_better"] + reverse["chance_better"], 1)
    assert (found["chance_better"] < 0.1).all()
    assert (found["chance_no_worse"] > 0.9).all()
    assert "agreement-not-accuracy" not in {notice.code for notice in fit.warnings}


@pytest.mark.slow
def test_kappa_by_condition_is_that_of_each_condition_alone():
    true = {
        "cutpoints": [[-0.5, 1.0], [-1.5, 2.0]],
        "subject_scale": [1.0, 2.5],
        "rater_scale": [0.3, 0.6],
        "view_share": 0.3,
        "rater_correlation": 0.7,
    }
    ratings = AGREEMENT.simulate(true, like=read(design(300, raters=8)), seed=1)
    fit, table = rl.fit(AGREEMENT, ratings, "ml"), ratings.to_long()
    alone = [
        rl.fit(rl.AgreementModel(), read(part), "ml").summary("kappa_m")["estimate"].item()
        for _, part in table.groupby("way")
    ]
    assert_allclose(fit.summary("kappa_m")["estimate"], alone, atol=0.015)
    gap = fit.summary("kappa_m_difference").loc["film", "screen"]
    assert gap["lower"] < alone[0] - alone[1] < gap["upper"] < 0


def test_a_sparse_design_without_truth_is_fitted_warned_of_saved_and_scored(tmp_path):
    table = simulated(60, 0.0).to_long()
    table = table[(table["rater"] != "A") | (table["way"] == "film")].sample(
        frac=0.8, random_state=0
    )
    with pytest.warns(rl.RaterlensWarning, match="pooled"):
        ratings = rl.Ratings.from_long(table)
    fit = rl.fit(ACCURACY, ratings, "map", starts=1)
    codes = {notice.code for notice in fit.warnings}
    assert codes >= {"agreement-not-accuracy", "readers-missing-conditions"}
    assert not codes & {"mixed-conditions", "not-identified"}
    fit.save(tmp_path / "fit.nc")
    again = rl.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(rl.compare_conditions(again), rl.compare_conditions(fit))
    assert_allclose(again.score(table).loc[list(ratings.subjects)], fit.subjects(), atol=1e-6)
    with pytest.raises(rl.InputError, match="must be pooled"):
        rl.fit(ACCURACY, ratings, "ml")


def test_a_condition_with_one_reader_is_named_in_full():
    table = design(6, ["St. Mary", "film"]).query("way == 'film' or rater == 'A'")
    with pytest.raises(rl.InputError, match=r'"St\. Mary", no subject had two readers, so there'):
        rl.fit(AGREEMENT, read(table))


def test_a_wide_file_has_a_row_for_each_subject_and_condition(tmp_path, cli):
    table = simulated().to_long()
    wide = table.pivot(index=["subject", "way", "truth"], columns="rater", values="rating")
    wide.reset_index().rename(columns={"subject": "lesion_no"}).to_csv(
        path := tmp_path / "wide.csv", index=False
    )
    assert rl.read_ratings(path, covariates="way", truth="truth") == simulated()
    assert (
        "--condition way"
        in cli(
            "describe",
            path,
            "--subject",
            "lesion_no",
            "--ignore",
            "truth",
            "--rater-columns",
            "A,B,C,D",
        ).err
    )


def test_the_commands_and_the_report_compare_the_conditions(tmp_path, cli, hasty, monkeypatch):
    monkeypatch.setattr("raterlens.inference.convergence.MOST_RHAT", 100)
    simulated(40).to_long().to_csv(path := tmp_path / "study.csv", index=False)
    flags = path, "--condition", "way", "--truth", "truth"
    files = (
        "--scores",
        tmp_path / "s.csv",
        "--export",
        tmp_path / "e.xlsx",
        "--plot",
        tmp_path / "p.png",
    )
    result = json.loads(
        cli("accuracy", *flags, "--margin", 0.05, "--verdict", 2, "--json", *files).out
    )
    assert all("condition" in row for row in result["estimates"])
    (gap,) = (row for row in result["estimates"] if row["quantity"] == "mean_auc_difference")
    assert (gap["condition"], gap["other"]) == ("film", "screen")
    assert all(0 <= row["chance_no_worse"] <= 1 for row in result["conditions"])
    assert "film less screen" in cli("agreement", *flags).out
    for margin, verdict in ((0.4, "enough"), (0.0001, "too low")):
        shown = cli("accuracy", *flags, "--margin", margin, *files[:2])
        assert f"{verdict} to call it no worse" in " ".join(shown.out.split())
    assert 'Kept for the model: column "way"' in " ".join(shown.out.split())
    assert f"Written: {files[1]}" in shown.err

    opening = cli("report", *flags, "-o", tmp_path / "r.html").out
    assert 'For readers in general, "film" less "screen" is' in " ".join(opening.split())
    page = (tmp_path / "r.html").read_text()
    assert page.index("The conditions compared") < page.index("Differences in agreement")
    shown = cli("accuracy", *flags, "--verdict", 2).out
    assert "against a large panel's verdict" in shown
    assert "would pool" in cli("report", *flags, "--models", "accuracy,roc").err
    assert "--condition way" in cli("describe", path).err
    assert "goes with --condition" in cli("accuracy", path, "--margin", 0.05).err
