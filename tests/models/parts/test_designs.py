"""Known truth, populations, informative priors, unlike scales, crowds, and new subjects."""

import csv
import json
import tracemalloc
from functools import cache

import numpy as np
import openpyxl
import oracle
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp
from shared_studies import SMALL_MODELS, codes, public, small_fit, three_levels, two_groups, wide

import raterlens as rl
from raterlens.models.core.priors import beta_parameters

FREE = rl.RocModel(raters="free", dependence="independent")
DAWID_SKENE = rl.StagingModel(subject_effect="none", rater_effect="free")
JOSEPH = {  # Joseph, Gyorkos and Coupal (1995)
    "prevalence": (1, 1),
    "sensitivity": {"stool": (4.44, 13.31), "serology": (21.96, 5.49)},
    "specificity": {"stool": (71.25, 3.75), "serology": (4.1, 1.76)},
}


def van_dyke(every, first=0):
    """With the truth of every so many subjects."""
    public("vandyke-1")
    table = rl.datasets.load("vandyke-1", truth=True).to_long()
    hidden = pd.factorize(table["subject"])[0] % every != first
    return rl.read_ratings(table.assign(truth=table["truth"].mask(hidden)), truth="truth")


@cache
def binary_tests(subjects=4000):
    """Simulated: two tests of known accuracy, and the truth."""
    rng = np.random.default_rng(0)
    truth = rng.uniform(size=subjects) < 0.3
    chances = np.where(truth[:, None], [0.8, 0.7], [0.1, 0.2])
    table = pd.DataFrame(rng.uniform(size=chances.shape) < chances, columns=["A", "B"])
    return table.assign(truth=truth).astype(int)


def test_hui_and_walter():
    fit = rl.fit(FREE, rl.datasets.load("hui-walter"), "ml")
    assert fit.log_likelihood == pytest.approx(-1207.617, abs=1e-3)
    prevalence = fit.summary("prevalence")["estimate"].xs("1", level="class")
    assert prevalence.to_dict() == pytest.approx({"1": 0.0268, "2": 0.7168}, abs=1e-4)
    assert_allclose(fit.summary("sensitivity")["estimate"], [0.9661, 0.9688], atol=1e-4)
    assert_allclose(fit.summary("specificity")["estimate"], [0.9933, 0.9841], atol=1e-4)


@pytest.mark.slow
def test_strongyloides_agrees_with_importance_sampling():
    rng, size = np.random.default_rng(0), 2_000_000
    prevalence = rng.uniform(size=size)
    sensitivity, specificity = (
        np.array([rng.beta(*pair, size) for pair in JOSEPH[name].values()])
        for name in ("sensitivity", "specificity")
    )
    logs = np.zeros(size)
    for calls, count in {(1, 1): 38, (1, 0): 2, (0, 1): 87, (0, 0): 35}.items():
        positive = np.array(calls, dtype=bool)[:, None]
        ill = np.where(positive, sensitivity, 1 - sensitivity).prod(axis=0)
        well = np.where(positive, 1 - specificity, specificity).prod(axis=0)
        logs += count * np.log(prevalence * ill + (1 - prevalence) * well)
    weights = np.exp(logs - logsumexp(logs))
    draws = np.vstack([1 - prevalence, prevalence, sensitivity, specificity])
    mean = draws @ weights
    sd = np.sqrt(draws**2 @ weights - mean**2)

    model = rl.RocModel(dependence="independent")
    fit = rl.fit(model, rl.datasets.load("strongyloides"), priors=JOSEPH, draws=4000)
    table = pd.concat(map(fit.summary, ["prevalence", "sensitivity", "specificity"]))
    assert_allclose((table["estimate"] - mean) / sd, 0, atol=0.08)
    assert_allclose(table["sd"], sd, rtol=0.1)
    assert any("The priors carry this result" in notice.message for notice in fit.warnings)


def test_a_prior_in_words():
    a, b = beta_parameters("most likely 0.9, 95% sure above 0.8", "it")
    assert (a - 1) / (a + b - 2) == pytest.approx(0.9)
    assert stats.beta(a, b).sf(0.8) == pytest.approx(0.95)
    a, b = beta_parameters("Most likely 5%, 99% sure below 20%", "it")
    assert stats.beta(a, b).cdf(0.2) == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"sensitivity": {"stol": (1, 1)}}, '"stol", but the raters are'),
        ({"sensitivity": (9, 1)}, "by name"),
        ({"prevalence": "about a half"}, "most likely 0.9"),
        ({"prevalence": "most likely 0.7, 95% sure above 0.8"}, "must itself be above"),
        ({"prevalence": {"north": (1, 1)}}, "`population`"),
    ],
)
def test_a_bad_prior_says_what_to_give(priors, message):
    with pytest.raises(rl.InputError, match=message):
        rl.fit(FREE, rl.datasets.load("strongyloides"), "map", priors=priors)


@pytest.mark.slow
def test_with_all_truth_known_the_aucs_are_the_empirical_ones():
    auc = rl.fit(FREE, van_dyke(1), "ml", starts=3).summary("auc")["estimate"]
    assert_allclose(auc, [0.920, 0.859, 0.904, 0.973, 0.830], atol=5e-4)


@pytest.mark.slow
def test_a_fifth_of_the_truth_narrows_the_intervals():
    """On average over the five fifths: one that holds no doubtful subject adds next to nothing."""

    def widths(ratings):
        table = rl.fit(rl.RocModel(), ratings, draws=1000, starts=2).summary()
        return (table["upper"] - table["lower"]).groupby("quantity").mean()

    some = sum(widths(van_dyke(5, first)) for first in range(5)) / 5
    assert (some < widths(public("vandyke-1"))).all()


def test_verification_may_depend_on_the_ratings():
    table = binary_tests()
    chosen = (table["A"] + table["B"] > 0) | (table.index % 10 == 0)
    ratings = rl.read_ratings(table.assign(truth=table["truth"].where(chosen)), truth="truth")
    found = rl.fit(FREE, ratings, "ml", starts=3).summary("sensitivity")
    naive = table[chosen].query("truth == 1")[["A", "B"]].mean().to_numpy()
    assert (abs(found["estimate"] - [0.8, 0.7]) < 2.5 * found["sd"]).all()
    assert naive[0] > found["upper"].iloc[0]


@pytest.mark.parametrize("dependence", ["independent", "combined"])
def test_the_likelihood_with_truth_and_populations_is_the_oracles(dependence):
    table = wide(three_levels()).head(60)
    truth, herd = np.resize([0, 1, np.nan, np.nan, np.nan], 60), np.arange(60) % 3
    plain = rl.read_ratings(table)
    ratings = rl.read_ratings(
        table.assign(truth=truth, herd=herd), truth="truth", population="herd"
    )
    fit = rl.fit(rl.RocModel(dependence=dependence), ratings, "map", starts=2)
    joint = oracle.roc_joint(plain, fit.parameters | {"prevalence": [1, 1]})
    joint += np.log(fit.parameters["prevalence"][herd])
    joint[truth == 0, 1] = joint[truth == 1, 0] = -np.inf
    assert fit.log_likelihood == pytest.approx(logsumexp(joint, axis=1).sum(), abs=1e-5)
    assert_allclose(fit.subjects(), np.exp(joint - logsumexp(joint, 1, keepdims=True)), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["roc", "staging", "experts"])
def test_every_model_with_classes_takes_truth_and_populations(model, tmp_path):
    table, guess = two_groups().to_long(), small_fit(model, "map").subjects()["1"].round()
    number = table["subject"].astype(int)
    table["truth"] = table["subject"].map(guess).where(number <= 15)
    ratings = rl.read_ratings(table.assign(site=number % 2), truth="truth", population="site")
    fit = rl.fit(SMALL_MODELS[model], ratings, "map", starts=2)
    known = ratings.truth.dropna()
    assert list(fit.subjects().loc[known.index, "1"]) == list(known.astype(float))
    fit.save(tmp_path / "fit.nc")
    loaded = rl.load(tmp_path / "fit.nc")
    assert loaded.ratings == ratings
    assert loaded.summary("prevalence").equals(fit.summary("prevalence"))
    assert loaded.summary("prevalence").index.names == ["population", "class"]


def test_a_truth_against_the_ratings_is_obeyed_and_pointed_out():
    table = binary_tests().head(300)
    fit = rl.fit(FREE, rl.read_ratings(table.assign(truth=1 - table["truth"]), truth="truth"), "ml")
    assert (fit.summary("auc")["estimate"] < 0.5).all()
    assert "classes-reversed" in codes(fit)


def test_a_subject_has_one_truth():
    table = pd.DataFrame({"item": 1, "rater": ["a", "b"], "rating": [0, 1], "truth": [0, 1]})
    with pytest.raises(rl.InputError, match='row 1, column "truth": subject "1" has the truth'):
        rl.read_ratings(table, truth="truth")


def test_scales_of_different_lengths(tmp_path):
    table = wide(three_levels())
    table["A"] = np.where(table["A"] == "low", "-", "+")
    truth = (table[["B", "C", "D"]] == "high").sum(axis=1) > 0
    table.loc[table.index[::7], ["B", "C", "D"]] = "high"  # so that no estimate is on a boundary
    ratings = rl.read_ratings(
        table.assign(truth=truth), truth="truth", rater_levels={"A": ["-", "+"]}
    )
    fit = rl.fit(FREE, ratings, "ml", starts=2)
    assert fit.n_parameters == 1 + 2 * (4 * 2 + 1)
    found = fit.summary("sensitivity")["estimate"]
    assert found["A"].to_dict() == pytest.approx({"+": (table["A"][truth] == "+").mean()}, abs=1e-5)
    assert found["E", "mid"] == pytest.approx((table["E"][truth] != "low").mean(), abs=1e-5)
    fit.save(tmp_path / "fit.nc")
    assert rl.load(tmp_path / "fit.nc").summary("auc").equals(fit.summary("auc"))
    with pytest.raises(rl.InputError, match='raters="free"'):
        rl.fit(rl.RocModel(), ratings)


def crowd(subjects, raters):
    """Simulated: five ratings a subject, each right with chance 0.8, and else at random."""
    rng = np.random.default_rng(0)
    truth, subject = rng.integers(3, size=subjects), np.repeat(np.arange(subjects), 5)
    rater = (rng.integers(raters, size=subjects)[:, None] + np.arange(5)).ravel() % raters
    right = rng.uniform(size=len(subject)) < 0.8
    rating = np.where(right, truth[subject], rng.integers(3, size=len(subject)))
    return pd.DataFrame({"subject": subject, "rater": rater, "rating": rating}), truth


def test_a_rater_with_three_ratings_resembles_the_others():
    table, truth = crowd(600, 30)
    first = [np.flatnonzero(truth == d)[0] for d in range(3)]
    newcomer = pd.DataFrame({"subject": first, "rater": "new", "rating": [0, 1, 0]})
    fit = rl.fit(DAWID_SKENE, rl.read_ratings(pd.concat([table, newcomer])), "map", starts=2)
    matrix = fit.summary("rater_misclassification")["estimate"]["new"].unstack().to_numpy()
    assert_allclose(matrix.diagonal(), 0.8 + 0.2 / 3, atol=0.15)
    assert matrix[2, 2] < matrix[0, 0]


@pytest.mark.slow
def test_memory_follows_the_ratings_even_if_one_subject_has_every_rater():
    table, _ = crowd(20_000, 2000)
    everyone = pd.DataFrame({"subject": -1, "rater": range(2000), "rating": 1})
    rl.fit(DAWID_SKENE, rl.read_ratings(crowd(100, 10)[0]), "map", starts=1)
    tracemalloc.start()
    fit = rl.fit(DAWID_SKENE, rl.read_ratings(pd.concat([table, everyone])), "map", starts=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 2000 / 2  # half of one array by subject and rater
    assert fit.subjects().loc["-1", "1"] == pytest.approx(1)


@pytest.mark.parametrize("model", SMALL_MODELS)
def test_new_subjects_rated_like_old_ones_get_their_scores(model):
    fit, table = small_fit(model, "map"), two_groups().to_long()
    new = table[table["subject"].isin(["3", "9"])].iloc[::-1]
    scores = fit.score(new.assign(subject="new " + new["subject"]))
    assert list(scores.index) == ["new 9", "new 3"]
    assert_allclose(scores, fit.subjects().loc[["9", "3"]], atol=1e-9)


def test_scoring_from_the_shell(cli, tmp_path):
    fit = small_fit("roc", "nuts")
    fit.save(tmp_path / "fit.nc")
    (tmp_path / "new.csv").write_text("id,a,b\n=1+1,yes,YES\n")
    files = tmp_path / "fit.nc", tmp_path / "new.csv"
    (row,) = json.loads(cli("score", *files, "--json", "--scores", tmp_path / "s.csv").out)[
        "scores"
    ]
    draws = fit.datatree["posterior"].sel(rater=["a", "b"], threshold="yes")
    ill = draws["sensitivity"].prod("rater") * draws["prevalence"].sel({"class": "1"})
    well = (1 - draws["specificity"]).prod("rater") * draws["prevalence"].sel({"class": "0"})
    assert row["p_yes"] == pytest.approx(float((ill / (ill + well)).mean()))
    assert (tmp_path / "s.csv").read_text().splitlines()[1].startswith("'=1+1,yes,")
    assert "being read" in cli("score", *files, "--scores", files[0]).err
    (tmp_path / "new.csv").write_text("id,a,stranger\n1,yes,no\n")
    assert 'nothing of rater "stranger"' in cli("score", *files).err


def test_covariates_from_a_second_table():
    table = two_groups().to_long()
    units = table[["rater", "unit"]].drop_duplicates().iloc[::-1]
    ratings = rl.read_ratings(wide(rl.read_ratings(table)), rater_covariates=units)
    fit = rl.fit(SMALL_MODELS["staging"], ratings, "map", starts=3)
    assert fit.log_likelihood == pytest.approx(small_fit("staging", "map").log_likelihood, abs=1e-4)
    ages = pd.DataFrame({"age": [50, 60], "subject": ["2", "stranger"]})
    ratings = rl.read_ratings(table, subject_covariates=ages)
    assert set(ratings.to_long().query("age == '50'")["subject"]) == {"2"}
    assert "unmatched-rows" in codes(ratings)


@pytest.mark.slow
def test_priors_populations_and_exports_from_the_shell(cli, tmp_path):
    table = rl.datasets.load("hui-walter").to_long().replace("test 1", "=SUM(A1)")
    table.to_csv(tmp_path / "herds.csv", index=False)
    (tmp_path / "priors.toml").write_text(
        "[prevalence]\n1 = [1, 9]\n"
        '[sensitivity]\n"test 2" = "most likely 0.9, 95% sure above 0.8"\n'
    )
    command = "roc", tmp_path / "herds.csv", "--population", "population", "--method", "map"
    command += "--dependence", "independent", "--priors", tmp_path / "priors.toml", "--export"
    assert "Beta(42.57, 5.619)" in " ".join(cli(*command, tmp_path / "all.xlsx").out.split())
    estimates = json.loads(cli(*command, tmp_path / "all.csv", "--json").out)["estimates"]
    assert [e["population"] for e in estimates if e["quantity"] == "prevalence"] == [*"1122"]

    auc = next(e for e in estimates if e["quantity"] == "auc")
    label, value = openpyxl.load_workbook(tmp_path / "all.xlsx")["auc"][2][:2]
    assert (label.value, label.data_type) == ("=SUM(A1)", "s")
    assert value.value == pytest.approx(auc["estimate"])
    with (tmp_path / "all.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["quantity"] == "auc")
    assert (row["rater"], float(row["estimate"])) == ("'=SUM(A1)", auc["estimate"])

    (tmp_path / "priors.toml").write_text("prevalence = most likely\n")
    assert "is not TOML" in cli(*command, tmp_path / "all.csv").err


@pytest.mark.slow
def test_the_report_heeds_truth_populations_and_priors(cli, tmp_path):
    table = wide(three_levels())
    truth = ((table == "high").sum(axis=1) > 0).where(np.arange(300) < 40)
    table.assign(truth=truth, herd=np.arange(300) % 2).to_csv(tmp_path / "study.csv")
    (tmp_path / "priors.toml").write_text('[specificity]\n"A >= mid" = [8, 2]\n')
    result = cli(
        *("report", tmp_path / "study.csv", "-o", tmp_path / "page.html", "--json"),
        *("--levels", "low,mid,high", "--truth", "truth", "--population", "herd"),
        *("--priors", tmp_path / "priors.toml", "--method", "map", "--starts", 2),
        *("--dependence", "independent"),
    )
    result = json.loads(result.out)
    assert {row["model"] for row in result["comparison"]} == {"accuracy", "independent"}
    assert result["fits"]["independent"]["model"]["raters"] == "free"
    assert "in population 1" in result["findings"][0]
    assert "specificity of A &gt;= mid, Beta(8, 2)" in (tmp_path / "page.html").read_text()


def test_em_reaches_the_maximum_with_verified_subjects():
    model = rl.RocModel(dependence="independent")
    ratings = model.simulate(
        small_fit("roc", "map").parameters, like=two_groups(), verified=0.3, seed=0
    )
    by_em, by_ml = (rl.fit(model, ratings, method, starts=2) for method in ("mcem", "ml"))
    ends = by_em.trace["log_likelihood"].groupby("start").last()
    assert_allclose(ends, by_ml.log_likelihood, atol=0.01)
