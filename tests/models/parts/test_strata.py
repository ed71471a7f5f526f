"""Figures for parts of a study, where covariates or clusters move the prevalence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import norm

import raterlens as rl
from raterlens.models.core.model import bind

AGES = ["old"] * 30 + ["young"] * 10
BY_AGE = rl.DiagnosticTestModel(prevalence_covariates="age", accuracy_by={"A": "age"})
OLD, YOUNG = 0.6, 0.05  # their prevalences
SLOPE = logit(YOUNG) - logit(OLD)
BASELINE = logit(OLD) + SLOPE / 4  # a quarter are young


def study(unrated=0, **traits):
    calls = np.random.default_rng(0).choice(["0", "1"], (40, 3))
    calls[40 - unrated :] = ""
    columns = {"subject": range(40), "age": AGES} | traits
    table = pd.DataFrame({name: np.repeat(values, 3) for name, values in columns.items()})
    table = table.assign(rater=list("ABC") * 40, rating=calls.ravel())
    roles = {name: name for name in ("subject", "rater", "rating", *traits)}
    return rl.Ratings.from_long(table, **roles)


def at(bound, **given):
    """These values, and 0 on the free scale for the rest, as two like draws."""
    values = bound.from_free(np.zeros(bound.space.size))
    values = bound.graph.with_derived(values | {k: np.array(v, float) for k, v in given.items()})
    return {name: np.stack([value] * 2) for name, value in values.items()}


def by_age(bound, **more):
    return at(
        bound,
        baseline_prevalence=expit([-BASELINE, BASELINE]),
        prevalence_coefficient=[SLOPE],
        sensitivity=[0.9] * 3,
        specificity=[0.9] * 3,
        subgroup_sensitivity=[0.95, 0.5],
        subgroup_specificity=[0.9, 0.9],
        **more,
    )


def test_a_subgroups_predictive_values_are_at_its_own_prevalence():
    bound = bind(BY_AGE, study())
    ppv, npv = (bound.quantities[name].flat(by_age(bound))[1] for name in ("ppv", "npv"))
    pooled = 0.75 * OLD + 0.25 * YOUNG
    everyone = 0.9 * pooled / (0.9 * pooled + 0.1 * (1 - pooled))
    assert_allclose(ppv, [0.57 / (0.57 + 0.04), 0.025 / (0.025 + 0.095), everyone, everyone])
    assert_allclose(npv[:2], [0.36 / (0.36 + 0.03), 0.855 / (0.855 + 0.025)])


def test_the_positive_rate_follows_each_subgroups_prevalence():
    bound = bind(BY_AGE, study())
    rate = bound.quantities["positive_rate"].flat(by_age(bound))
    assert_allclose(rate[:, 0], 0.75 * (0.57 + 0.04) + 0.25 * (0.025 + 0.095))


def test_the_positive_rate_follows_populations_that_differ_in_their_subgroups():
    bound = bind(rl.DiagnosticTestModel(accuracy_by={"A": "age"}), study(population=AGES))
    values = at(
        bound,
        prevalence=[[1 - OLD, OLD], [1 - YOUNG, YOUNG]],
        subgroup_sensitivity=[0.95, 0.5],
        subgroup_specificity=[0.9, 0.9],
    )
    assert_allclose(bound.quantities["positive_rate"].flat(values)[:, 0], 0.75 * 0.61 + 0.25 * 0.12)


@pytest.mark.parametrize("kind", ["tests", "accuracy", "fixed"])
def test_a_clusters_prevalence_is_the_mean_over_its_own_subjects(kind, monkeypatch):
    monkeypatch.setattr("raterlens.models.parts.quantities._AT_ONCE", 3)
    ratings = study(cluster=["a"] * 25 + ["b"] * 10 + ["c"] * 5)
    herds = {"cluster_scale": 0.75, "cluster_score": [0, 1, -1]}
    if kind == "tests":
        values = by_age(bound := bind(BY_AGE, ratings), **herds)
    else:
        priors = {"prevalence": {"fixed": expit(BASELINE)}} if kind == "fixed" else {}
        bound = bind(rl.AccuracyModel(prevalence_covariates="age", priors=priors), ratings)
        values = at(
            bound,
            logit_prevalence=2 if priors else BASELINE,
            prevalence_coefficient=[SLOPE],
            **herds,
        )
    old, young = 1.25 * norm.ppf([OLD, YOUNG])
    expected = norm.cdf(old), norm.cdf([old + 0.75, young + 0.75]).mean(), norm.cdf(young - 0.75)
    assert_allclose(bound.quantities["cluster_prevalence"].flat(values)[1], expected)


@pytest.mark.filterwarnings("ignore::raterlens.RaterlensWarning")
def test_an_unrated_subject_takes_nobody_elses_covariates():
    model = rl.DiagnosticTestModel(prevalence_covariates="age")
    with pytest.raises(rl.InputError, match=r"a truth but no rating for 1 subject \(39\)"):
        bind(model, study(unrated=4, truth=["0"] + [""] * 38 + ["1"]))
    bound, baseline = bind(model, study(unrated=4)), logit(OLD) + SLOPE * 6 / 36
    values = at(
        bound, baseline_prevalence=expit([-baseline, baseline]), prevalence_coefficient=[SLOPE]
    )
    assert_allclose(values["prevalence"][:, 1], (30 * OLD + 6 * YOUNG) / 36)
    chances = bound.class_chances(False)({name: value[0] for name, value in values.items()})
    assert_allclose(chances[bound.patterns.pattern_of[-1], 1], expit(baseline))


def test_the_notes_say_that_a_stated_prevalence_is_at_the_covariates_means():
    def says(kind, covariates="age", **options):
        bound = bind(kind(prevalence_covariates=covariates, **options), study())
        return "covariates' means" in " ".join(bound.notes() + bound.prior_notes())

    assert says(rl.DiagnosticTestModel, priors={"prevalence": {"fixed": 0.2}})
    assert says(rl.DiagnosticTestModel, priors={"prevalence": (2, 8)})
    assert says(rl.AccuracyModel, prevalence=(0.1, 0.3))
    assert not says(rl.DiagnosticTestModel)
    assert not says(rl.DiagnosticTestModel, (), priors={"prevalence": (2, 8)})


def test_a_prior_for_one_population_leaves_the_others_the_learned_one():
    def change(priors, logits):
        bound = bind(rl.AccuracyModel(priors=priors), study(population=AGES))
        logs = [bound.graph.log_priors(at(bound, logit_prevalence=x)) for x in (logits, [0, 0])]
        return np.subtract(*(own["logit_prevalence"][0] for own in logs))

    # Even use of the levels is odds of 1, and the learned range of the ratio is 0.26 to 3.4.
    learned = norm(np.log(0.26 * 3.4) / 2, np.hypot(np.log(3.4 / 0.26) / 3.919928, 2))
    stated = norm(0, logit(0.975) / 1.959964)
    priors = {"prevalence": {"old": (1, 1)}}
    assert_allclose(change(priors, [0, 2]), learned.logpdf(2) - learned.logpdf(0), rtol=1e-5)
    assert_allclose(change(priors, [2, 0]), stated.logpdf(2) - stated.logpdf(0), rtol=1e-5)
