"""Copies, repeated readings, pairs, backward raters, and studies with nothing to learn from."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dependent_studies import near_copy, of_grades, of_labels, readings, true_auc, with_repeats
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import beta
from shared_studies import codes

import raterlens as rl
from raterlens.inference.density import Density
from raterlens.models.core.model import bind, examined

CASES = Path(__file__).parents[2] / "cases"


def fitted(model, source, method="map", **options):
    return rl.fit(model, rl.read_ratings(source, **options), method, progress=False)


def found(table, model=None):
    ratings = examined(model or rl.DiagnosticTestModel(), rl.read_ratings(table))
    return {own.raters: own.correlation for own in ratings.codes.dependence}


@pytest.mark.parametrize(
    ("model", "file", "copy", "name"),
    [
        (rl.AccuracyModel(), "copied-reader", "R1copy", "auc"),
        (rl.RocModel(dependence="independent"), "copied-reader", "R1copy", "auc"),
        (rl.DiagnosticTestModel(), "copied-test", "A2", "sensitivity"),
        (rl.LabelModel(allowance=False), "copied-worker", "w0copy", "rater_accuracy"),
    ],
)
def test_a_copy_changes_no_figure(model, file, copy, name):
    table, unordered = pd.read_csv(CASES / f"{file}.csv"), isinstance(model, rl.LabelModel)
    without = table[table["worker"] != copy] if unordered else table.drop(columns=copy)
    whole, once = (fitted(model, own, unordered=unordered) for own in (table, without))
    assert "copied-rater" in codes(whole) and "copied-rater" not in codes(once)
    expected = once.summary(name)["estimate"]
    assert_allclose(whole.summary(name)["estimate"][expected.index], expected, atol=0.015)
    assert_allclose(whole.subjects(), once.subjects(), atol=0.08)


@pytest.mark.parametrize("model", [rl.AccuracyModel(), rl.DiagnosticTestModel(), rl.LabelModel()])
@pytest.mark.parametrize("copies", [1, 3])
def test_near_copies_leave_a_weak_rater_weak(model, copies):
    rng = np.random.default_rng(0)
    table = of_labels(rng, 1000)[0]
    runs = {f"A{i}": near_copy(rng, table["A"].to_numpy(), 0.06) for i in range(copies)}
    name = "latent_rater_accuracy" if isinstance(model, rl.LabelModel) else "latent_youden"
    without, whole, fooled = (
        fitted(own, study).summary(name)["estimate"].iloc[0]
        for own, study in (
            (model, table),
            (model, table.assign(**runs)),
            (replace(model, independent=True), table.assign(**runs)),
        )
    )
    assert whole == pytest.approx(without, abs=0.03)
    assert abs(fooled - without) > 0.08


@pytest.mark.parametrize("seed", range(5))
def test_good_raters_who_agree_are_no_copies(seed):
    rng = np.random.default_rng(seed)
    for accuracies in ([0.97, 0.97, 0.75, 0.75], [0.97, 0.97, 0.7], [0.99] * 5):
        assert not found(of_labels(rng, 200, accuracies)[0])
    assert not found(of_grades(rng, noises=(0.25, 0.25, 1, 1))[0], rl.AccuracyModel())


def test_a_copy_does_not_identify_two_tests():
    table = of_labels(np.random.default_rng(0), accuracies=(0.8, 0.8))[0]
    fit = fitted(rl.DiagnosticTestModel(), table.assign(A2=table["A"]))
    assert {"copied-rater", "not-identified"} <= {*codes(fit)}


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_repeated_readings_count_for_what_they_add(correlation):
    rng = np.random.default_rng(0)
    (table, truth), shared = of_labels(rng, 2000), rng.standard_normal(2000)
    first, *again = (readings(rng, truth, 0.75, 2, shared, correlation) for _ in range(3))
    study = with_repeats(table.assign(A=first), *again)
    errors = np.corrcoef(first != truth, again[0] != truth)[0, 1]
    assert found(study).get(("A",), 0) == pytest.approx(errors, abs=0.06)
    fit = fitted(rl.LabelModel(allowance=False), study)
    assert_allclose(fit.summary("rater_accuracy")["estimate"], [0.75, 0.85, 0.85, 0.8], atol=0.025)


def test_the_weights_are_powers_of_the_chances():
    table = pd.read_csv(CASES / "copied-test.csv").drop(columns="sample")
    model = rl.DiagnosticTestModel()
    bound = bind(model, examined(model, rl.read_ratings(table)))
    values = bound.generic_point(np.random.default_rng(0))
    positive = np.array([1 - values["specificity"], values["sensitivity"]])
    logs = np.log(np.where(table.to_numpy()[:, None], positive, 1 - positive))
    weighted, whole = (
        logsumexp(logs @ weights + np.log(values["prevalence"]), axis=1)
        for weights in ([0.5, 1, 1, 0.5], [1] * 4)
    )
    assert_allclose(bound.evaluate(values)[0], weighted)
    assert_allclose(bound.by_pattern(values)[bound.patterns.pattern_of], whole)


@pytest.mark.slow
@pytest.mark.parametrize("condition", [None, "screen"])
def test_the_kernel_weighs_as_the_plain_form_does(condition):
    table = pd.read_csv(CASES / "copied-reader.csv").head(60).melt("case", None, "rater", "rating")
    if condition:
        other = table.assign(screen="b", case=table["case"].to_numpy()[::-1])
        table = pd.concat([table.assign(screen="a"), other])
    model, ratings = rl.AccuracyModel(condition=condition), rl.read_ratings(table)
    fast, plain = (model.build(ratings, likelihood=form) for form in ("fast", "plain"))
    point = fast.initial_point()
    assert_allclose(*(own.compile_logp(mode="FAST_COMPILE")(point) for own in (fast, plain)))

    density = Density(bind(model, examined(model, ratings)), with_prior=True)
    assert density.bound.design.weights.min() == 50
    point = density.point(density.bound.generic_point(np.random.default_rng(0)))
    steps = 1e-6 * np.eye(len(point))
    slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in steps]
    assert_allclose(density(point)[1], slopes, atol=1e-4)


def test_a_saved_fit_keeps_its_copies_and_backward_raters(tmp_path):
    table = pd.read_csv(CASES / "copied-reader.csv")
    fit = fitted(rl.AccuracyModel(), table.assign(R3=6 - table["R3"]))
    fit.save(tmp_path / "fit.nc")
    assert_allclose(rl.load(tmp_path / "fit.nc").score(fit.ratings), fit.subjects())


def test_tests_that_err_together_are_paired_by_default():
    rng, accuracies = np.random.default_rng(0), [0.75, 0.8, 0.85, 0.85, 0.8]
    (table, truth), shared = of_labels(rng, 3000, accuracies), rng.standard_normal(3000)
    table["A"], table["B"] = (readings(rng, truth, a, 2, shared, 0.6) for a in accuracies[:2])
    fit, textbook = (fitted(rl.DiagnosticTestModel(allowance=x), table) for x in (True, False))
    assert (fit.model.pairs, textbook.model.pairs) == ((("A", "B"),), ())
    assert_allclose(fit.summary("latent_sensitivity")["estimate"], accuracies, atol=0.03)
    assert textbook.summary("sensitivity")["lower"]["A"] > 0.77


def test_a_backward_rater_has_the_mirror_image_of_their_auc():
    table = of_grades(np.random.default_rng(0), 1000)[0]
    plain, turned = (
        fitted(rl.AccuracyModel(verdict="2"), own)
        for own in (table, table.assign(B=4 - table["B"]))
    )
    expected = plain.summary("auc")["estimate"]
    expected["B"] = 1 - expected["B"]
    assert_allclose(turned.summary("auc")["estimate"], expected, atol=0.01)
    lower, upper = turned.summary("auc").loc["B", ["lower", "upper"]]
    assert lower < 1 - true_auc(1) < upper < 0.4
    assert turned.summary("verdict_auc")["estimate"]["B"] < 0.2
    again = turned.model.simulate(turned.parameters, like=turned.ratings, seed=0).to_long()
    grades = again.pivot(index="subject", columns="rater", values="rating").astype(int)
    assert grades.corr().loc["B", "C"] == pytest.approx(-table.corr().loc["B", "C"], abs=0.1)


def test_the_backward_rater_among_odd_names():
    auc = fitted(rl.AccuracyModel(), CASES / "odd-names.csv").summary("auc")
    assert auc.filter(like="O'Neil", axis=0).eval("lower < 0.11 < upper < 0.45").item()


def test_of_two_raters_who_run_against_each_other_neither_is_taken_as_right():
    table = of_grades(np.random.default_rng(0))[0]
    with pytest.raises(rl.InputError, match="cannot tell which runs backwards"):
        fitted(rl.AccuracyModel(), table[["C"]].assign(B=4 - table["B"]))


@pytest.mark.parametrize("labels", [2, 4])
def test_raters_who_toss_coins_are_right_by_chance(labels):
    tosses = np.random.default_rng(0).integers(labels, size=(600, 4))
    fit = fitted(rl.LabelModel(), pd.DataFrame(tosses, columns=list("ABCD")), unordered=True)
    assert codes(fit)[0] == "no-agreement"
    assert_allclose(fit.summary("rater_accuracy")["estimate"], 1 / labels, atol=0.03)


def test_the_command_leads_with_the_lack_of_agreement_and_ranks_nobody(cli):
    text = cli("labels", CASES / "pure-noise.csv", "--method", "map").out
    assert text.index("little more than by chance") < text.index("Share of the subjects")
    assert "best first" not in text


def test_a_result_that_was_never_given_has_no_likelihood_ratio():
    fit = fitted(rl.DiagnosticTestModel(), CASES / "one-constant.csv")
    for name in ("positive_likelihood_ratio", "ppv"):
        assert fit.summary(name)["estimate"].isna().tolist() == [False, False, False, True]
    assert fit.summary("negative_likelihood_ratio")["estimate"]["D"] == pytest.approx(1)
    assert "D was never positive" in repr(fit)


@pytest.mark.parametrize("command", ["report", "accuracy", "labels"])
def test_raters_who_share_no_subject_are_refused(cli, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(command, CASES / "one-rating-each.csv")
    assert result.status == 2
    assert result.err.count("nothing can be learned") == 1


def test_one_subject_identifies_nothing():
    table, model = pd.read_csv(CASES / "pop-of-one.csv"), rl.DiagnosticTestModel()
    assert "not-identified" in codes(fitted(model, table, population="herd"))
    third = table.drop(columns="herd").assign(C=[1, 0] + [None] * (len(table) - 2))
    assert "not-identified" in codes(fitted(model, third))


@cache
def in_conflict(model):
    table = of_labels(np.random.default_rng(0), 500, (0.62, 0.92, 0.92))[0]
    return fitted(model, table), fitted(replace(model, priors=None), table)


@pytest.mark.parametrize(
    ("model", "name", "code"),
    [
        (
            rl.DiagnosticTestModel(priors={"sensitivity": {"A": (135, 15)}}),
            "sensitivity",
            "prior-conflict",
        ),
        (rl.DiagnosticTestModel(priors={"prevalence": (20, 380)}), "prevalence", "prior-conflict"),
        (
            rl.RocModel(dependence="independent", priors={"specificity": {"A": (190, 10)}}),
            "specificity",
            "prior-conflict",
        ),
        (
            rl.DiagnosticTestModel(priors={"sensitivity": {"A": {"fixed": 0.95}}}),
            "sensitivity",
            "fixed-value-contradicted",
        ),
    ],
)
def test_a_contradicted_prior_leads_and_the_interval_holds_the_answer_without_it(
    model, name, code, tmp_path
):
    fit, free = in_conflict(model)
    assert codes(fit)[0] == code
    table, alone = fit.summary(name), free.summary(name)["estimate"]
    assert ((table["lower"] < alone) & (alone < table["upper"]))[table["sd"] > 1e-9].all()
    fit.save(tmp_path / "fit.nc")
    assert_allclose(
        rl.load(tmp_path / "fit.nc").summary(name, ci_prob=0.8), fit.summary(name, ci_prob=0.8)
    )


def test_the_carp_results_contradict_a_prior_on_virus_isolation():
    priors = rl.read_priors(CASES / "carp-conflicting-prior.toml")
    fit = rl.fit(rl.DiagnosticTestModel(priors=priors), rl.datasets.load("carp"), progress=False)
    assert codes(fit)[0] == "prior-conflict"
    for name in ("sensitivity", "latent_sensitivity"):  # the results alone give 0.608
        assert fit.summary(name).loc["VI", "lower"] < 0.608 < fit.summary(name).loc["VI", "upper"]


def test_a_prior_that_agrees_is_left_alone():
    fit = in_conflict(rl.DiagnosticTestModel(priors={"sensitivity": {"A": (620, 380)}}))[0]
    assert not codes(fit)
    ends = fit.summary("sensitivity").loc["A", ["lower", "upper"]]
    assert_allclose(ends, beta.interval(0.95, 620, 380), atol=0.015)


def test_one_reader_gives_no_mean_and_agreement_no_verdict(no_pictures, tmp_path):
    model = rl.AccuracyModel(condition="modality", margin=0.05)
    fit = fitted(model, CASES / "condition-one-rater.csv", covariates="modality")
    assert fit.summary("mean_auc")["estimate"].isna().to_dict() == {"CT": False, "MR": True}
    assert fit.summary("auc")["estimate"]["MR"].count() == 1
    assert rl.compare_conditions(fit).isna().all(axis=None)
    answer = rl.write_report(fit, tmp_path / "page.html", progress=False).summary.answer
    assert answer.startswith('Only one of the 4 readers read under "MR"')


@pytest.mark.parametrize("verified", [0, 150])
def test_a_worse_condition_on_which_readers_agree_is_not_called_no_worse(verified):
    """Simulated: the second condition's AUC is about 0.15 lower, and its artefacts are shared."""
    rng, rows = np.random.default_rng(0), []
    truth = (rng.random(150) < 0.4).astype(int)
    for screen, gap, artefact, noise in (("a", 2.2, 1, 1), ("b", 1.1, 1.35, 0.45)):
        seen = gap * truth + artefact * rng.standard_normal(150)
        for rater in "ABCD":
            rating = np.searchsorted([0.3, 1.2, 2.1], seen + noise * rng.standard_normal(150))
            own = {"subject": range(150), "rater": rater, "rating": rating, "screen": screen}
            rows.append(pd.DataFrame(own | ({"truth": truth} if verified else {})))
    model = rl.AccuracyModel(condition="screen", margin=0.05)
    fit = fitted(model, pd.concat(rows), covariates="screen", truth="truth" if verified else None)
    chance = rl.compare_conditions(fit)["chance_no_worse"]["b", "a", "these"]
    assert chance < 0.1 if verified else np.isnan(chance)
