"""Verified subjects: their truth wins, and how they were picked matters."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from shared_studies import codes

import raterlens as rl

CASES = Path(__file__).parents[1] / "cases"
SHORT = {"draws": 400, "chains": 2, "progress": False}
slow = pytest.mark.slow


def case(name, **options):
    return rl.read_ratings(CASES / f"{name}.csv", **options)


def diseased(fit):
    return fit.summary("prevalence").loc["1"]


def counted_auc(ratings, truth):
    u = stats.mannwhitneyu(ratings[truth == 1], ratings[truth == 0]).statistic
    return u / (truth == 1).sum() / (truth == 0).sum()


@cache
def colluding(subjects=1500):
    """Three tests follow one sign, which is half noise. A fourth follows the truth."""
    rng = np.random.default_rng(0)
    truth = rng.random(subjects) < 0.4
    sign = truth + rng.normal(0, 1, subjects) > 0.5
    wrong = rng.random((4, subjects)) < 0.08
    results = np.array([sign, sign, sign, truth]) ^ wrong
    return pd.DataFrame(results.T * 1, columns=list("ABCD")).assign(truth=truth * 1)


def showing(table, shown, **options):
    table = table.assign(truth=table["truth"].where(shown))
    return rl.read_ratings(table, truth="truth", layout="wide", **options)


@pytest.mark.parametrize("method", ["nuts", "map", "ml"])
def test_with_all_truth_known_aucs_are_the_counts_with_their_sampling_error(method):
    name = "all-verified-three-guessers"
    table, options = (
        pd.read_csv(CASES / f"{name}.csv"),
        SHORT if method == "nuts" else {"starts": 2},
    )
    fit = rl.fit(rl.AccuracyModel(), case(name, truth="truth"), method, **options)
    auc = fit.summary("auc")
    assert_allclose(auc["estimate"], [counted_auc(table[r], table["truth"]) for r in auc.index])
    # Of a guesser, Mann and Whitney's statistic has this sd, but for ties.
    sd = np.sqrt((len(table) + 1) / 12 / table["truth"].value_counts().prod())
    assert_allclose(auc["sd"][:3], sd, rtol=0.15)
    assert diseased(fit)["estimate"] == pytest.approx(table["truth"].mean())
    assert (fit.subjects()["1"].to_numpy() == table["truth"]).all()


@pytest.mark.parametrize("unordered", [False, True], ids=["tests", "labels"])
def test_with_all_truth_known_tests_and_labels_give_the_counts(unordered):
    table = colluding()
    model = rl.LabelModel() if unordered else rl.DiagnosticTestModel(rules="A and D")
    fit = rl.fit(model, showing(table, table["truth"] >= 0, unordered=unordered), "map", starts=2)
    right, truth = table[list("ABCD")].eq(table["truth"], axis=0), table["truth"] == 1
    if unordered:
        assert_allclose(fit.summary("rater_accuracy")["estimate"], right.mean())
        return
    assert_allclose(fit.summary("sensitivity")["estimate"], right[truth].mean())
    assert_allclose(fit.summary("specificity")["estimate"], right[~truth].mean())
    both = table["A"] & table["D"]
    assert fit.summary("rule_sensitivity")["estimate"].item() == pytest.approx(both[truth].mean())
    assert fit.summary("ppv").loc["A", "estimate"] == pytest.approx(truth[table["A"] == 1].mean())
    exact = stats.binomtest(int(right["A"][truth].sum()), int(truth.sum())).proportion_ci()
    assert_allclose(fit.summary("sensitivity").loc["A", ["lower", "upper"]], exact, atol=0.006)


def test_a_rater_with_no_mistake_has_the_mid_p_interval():
    truth = np.arange(60) % 2
    table = pd.DataFrame({"A": truth, "B": truth ^ (np.arange(60) < 9), "truth": truth})
    fit = rl.fit(rl.DiagnosticTestModel(), showing(table, table["truth"] >= 0), "map", starts=2)
    found = fit.summary("sensitivity").loc["A", ["estimate", "lower", "upper"]]
    assert_allclose(found, [1, 0.05 ** (1 / 30), 1], atol=0.015)


def test_a_large_study_does_not_outvote_the_verified():
    table = colluding()
    ratings = showing(table, table.index < 200)
    fit = rl.fit(rl.DiagnosticTestModel(), ratings, "map", starts=2)
    real = table[list("ABCD")][table["truth"] == 1].mean()
    found = fit.summary("sensitivity")
    assert real.between(found["lower"], found["upper"]).all()
    assert fit.summary("sensitivity")["estimate"].idxmax() == "D"
    assert fit.summary("latent_sensitivity")["estimate"].idxmin() == "D"
    assert (fit.subjects()["1"].to_numpy()[:200] == table["truth"][:200]).all()
    assert "truth-contradicted" not in codes(fit)


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (rl.RocModel(dependence="independent"), "Use AccuracyModel"),
        (rl.StagingModel(subject_effect="none", rater_effect="shift"), "Use AccuracyModel"),
        (rl.DiagnosticTestModel(allowance=False), "Leave out allowance=False"),
    ],
    ids=["roc", "staging", "textbook"],
)
def test_a_model_without_a_second_stage_says_when_the_counts_contradict_it(model, advice):
    table = colluding()
    fit = rl.fit(model, showing(table, table.index < 300), "map", starts=2)
    (warning,) = (notice for notice in fit.warnings if notice.code == "truth-contradicted")
    assert advice in warning.message

    fair = {"prevalence": 0.4, "sensitivity": [0.8] * 4, "specificity": [0.9] * 4}
    ratings = rl.DiagnosticTestModel().simulate(fair, subjects=1500, raters=4, verified=0.2, seed=0)
    assert "truth-contradicted" not in codes(rl.fit(model, ratings, "map", starts=2))


@pytest.mark.parametrize("command", [["accuracy"], ["tests", "--positive-from", 4], ["report"]])
def test_with_nobody_diseased_there_is_no_auc(command, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(command[0], CASES / "all-verified-healthy.csv", "--truth", "truth", *command[1:])
    message = " ".join(result.err.split())
    assert result.status == 2 and "no AUC and no sensitivity" in message
    assert "The prevalence is 0 (0 to 0.018)" in message


def test_verifying_the_suspicious_says_nothing_of_those_whom_every_rater_passed():
    name = "only-positives-verified"
    without, verified = (
        rl.fit(rl.AccuracyModel(), case(name, **{role: "truth"})) for role in ("ignore", "truth")
    )
    assert (
        verified.summary("mean_auc")["lower"].item() <= without.summary("mean_auc")["lower"].item()
    )
    # With none, or 50, of the other 299 diseased, the prevalence is 0.29 or 0.39.
    assert diseased(verified)["lower"] < 0.3 and diseased(verified)["upper"] > 0.39


def test_one_judge_with_a_few_labels():
    ratings = case("judge-grades-few-labels", truth="human")
    fit = rl.fit(rl.AccuracyModel(), ratings)
    # PPI++ gives 0.67 (0.59 to 0.75), and the labels alone 0.66 (0.56 to 0.77).
    rate = diseased(fit)
    assert rate["estimate"] == pytest.approx(0.67, abs=0.02)
    assert 0.12 < rate["upper"] - rate["lower"] < 0.16
    known = pd.read_csv(CASES / "judge-grades-few-labels.csv").dropna()
    auc = counted_auc(known["judge"], known["human"])
    assert fit.summary("auc")["estimate"].item() == pytest.approx(auc, abs=0.03)
    assert codes(fit) == []


def test_one_judge_with_labels_that_were_picked_by_class():
    name, model = "judge-balanced-labels", rl.DiagnosticTestModel()
    with pytest.raises(rl.InputError, match=r'equally many.*verified_by="class".*="ratings"'):
        rl.fit(model, case(name, truth="human"))
    fit = rl.fit(model, case(name, truth="human", verified_by="class"), **SHORT)
    assert fit.summary("sensitivity")["estimate"].item() == pytest.approx(0.92, abs=0.02)
    assert fit.summary("specificity")["estimate"].item() == pytest.approx(0.62, abs=0.03)
    rate = diseased(fit)  # Rogan and Gladen's estimate is 0.76, and the real rate 0.844
    assert (
        rate["estimate"] == pytest.approx(0.76, abs=0.03) and rate["lower"] < 0.844 < rate["upper"]
    )
    as_random = rl.fit(model, case(name, truth="human", verified_by="ratings"), **SHORT)
    assert diseased(as_random)["estimate"] == pytest.approx(0.58, abs=0.03)


def fair_tests(prevalence, subjects=1000, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.random(subjects) < prevalence
    results = truth[:, None] ^ (rng.random((subjects, 4)) < 0.15)
    return pd.DataFrame(results * 1, columns=list("ABCD")).assign(truth=truth * 1)


@pytest.mark.parametrize(
    "model",
    [rl.AccuracyModel(), rl.DiagnosticTestModel(pairs=[("A", "B")]), rl.LabelModel()],
    ids=["accuracy", "tests", "labels"],
)
def test_a_column_of_confirmed_cases(model):
    table, unordered = fair_tests(0.5), isinstance(model, rl.LabelModel)
    confirmed = (table["truth"] == 1) & (table.index < 400)
    with pytest.raises(rl.InputError, match="all of one class"):
        rl.fit(model, showing(table, confirmed, unordered=unordered), "map")
    ratings = showing(table, confirmed, unordered=unordered, verified_by="class")
    fit, others = rl.fit(model, ratings, "map", starts=2), table["truth"][~confirmed].mean()
    assert fit.summary("latent_prevalence").loc["1", "estimate"] == pytest.approx(others, abs=0.04)
    assert diseased(fit)["lower"] < others < diseased(fit)["upper"]
    assert "agreement" in rl.check(fit, replicates=40, progress=False)


def asks(table, shown):
    try:
        rl.fit(rl.DiagnosticTestModel(allowance=False), showing(table, shown), "map", starts=1)
    except rl.InputError as error:
        return "verified_by" in str(error)
    return False


def test_which_ways_of_picking_are_asked_about():
    table, rng = fair_tests(0.2), np.random.default_rng(1)
    positives, luck = table[list("ABCD")].sum(axis=1), rng.random(len(table))
    by_ratings = [
        positives > 0,
        (table["A"] == 1) | (luck < 0.1),
        positives.between(1, 3),
        luck < np.where(positives > 0, 0.6, 0.02),
    ]
    assert not any(asks(table, shown) for shown in by_ratings)
    assert asks(table, table.groupby("truth").cumcount() < np.where(table["truth"], 80, 50))
    # A small random sample of a rare disease has no case in it, and that is no sign.
    rare = fair_tests(0.02)
    assert not any(asks(rare, rng.permutation(len(rare)) < 20) for _ in range(5))


def scores_of_two_systems():
    rng = np.random.default_rng(0)
    system = np.tile(["old", "new"], 1000)
    passed = rng.random(2000) < np.where(system == "new", 0.75, 0.5)
    scores = rng.normal(40 + 30 * passed, 18).round().clip(0, 100).astype(int)
    return pd.DataFrame({"id": range(2000), "system": system, "judge": scores, "human": passed * 1})


@slow
def test_one_judge_who_scores_from_0_to_100(cli, tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    table, flags = scores_of_two_systems(), ["--truth", "human", "--population", "system"]
    table.to_csv("all.csv", index=False)
    table.assign(human=table["human"].where(table.index < 150)).to_csv("few.csv", index=False)

    def estimates(*arguments):
        document = json.loads(cli("accuracy", *arguments, *flags, "--draws", 300, "--json").out)
        return pd.DataFrame(document["estimates"]).set_index("quantity")

    auc = counted_auc(table["judge"], table["human"])
    assert estimates("all.csv").loc["auc", "estimate"] == pytest.approx(auc, abs=0.002)
    rates = estimates("few.csv", "--save", "fit.nc").loc["prevalence"].query("`class` == '1'")
    real = table.groupby("system")["human"].mean()[rates["population"]].to_numpy()
    assert ((rates["lower"] < real) & (real < rates["upper"])).all()

    cli(
        "score",
        "fit.nc",
        "all.csv",
        "--population",
        "system",
        "--ignore",
        "human",
        "--scores",
        "s.csv",
    )
    scored, fitted = pd.read_csv("s.csv")["p_1"], rl.load("fit.nc").subjects()["1"]
    assert_allclose(scored[150:], fitted[150:], atol=1e-9)
    assert cli("report", "few.csv", *flags).status == 0
    assert "This rater&#39;s score is" in Path("report.html").read_text()
    assert [axes.get_title() for axes in rl.plot_accuracy(rl.load("fit.nc")).axes] == [
        "Against the true state"
    ]


def test_one_rater_without_truth_is_told_what_would_do(cli):
    result = cli("tests", CASES / "judge-balanced-labels.csv", "--rater-columns", "judge")
    assert result.status == 2 and "--truth" in result.err


def test_cases_and_controls_alone_say_nothing_of_the_prevalence():
    table = fair_tests(0.3)
    ratings = showing(table, table["truth"] >= 0, verified_by="class")
    fit = rl.fit(rl.AccuracyModel(), ratings, "map", starts=2)
    assert_allclose(diseased(fit)[["lower", "estimate", "upper"]], [0.025, 0.5, 0.975], atol=0.015)
    assert fit.summary("auc").loc["A", "estimate"] == pytest.approx(
        counted_auc(table["A"], table["truth"])
    )
    assert "not-identified" not in codes(fit)
