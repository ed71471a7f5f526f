"""Intervals hold the truth where something is amiss, and are no wider where nothing is.

Every study here is simulated from known parameters.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dependent_studies import near_copy, of_grades, of_labels, readings, true_auc, with_repeats
from scipy.special import ndtr, ndtri

import raterlens as rl

pytestmark = pytest.mark.validation
ENOUGH, WIDER = 0.92, 1.1


def fitted(model, table, method="map", **options):
    ratings = table if isinstance(table, rl.Ratings) else rl.read_ratings(table, **options)
    return rl.fit(model, ratings, method, progress=False)


def holds(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).mean()


def width(table):
    return (table["upper"] - table["lower"]).mean()


def over_studies(figures, count):
    """The means of the figures of so many studies."""
    means = np.nanmean([figures(np.random.default_rng(seed)) for seed in range(count)], axis=0)
    print(means.round(3))
    return means


def dependent_study(rng, model, fault):
    """A study in which rater A is copied or reads three times, and every rater's true figure."""
    if isinstance(model, rl.AccuracyModel):
        (table, grade), shared = of_grades(rng), rng.standard_normal(200)
        truth = [true_auc(noise) for noise in (1.4, 1, 1, 1)]

        def read(r):
            return grade(1.4 * (r**0.5 * shared + (1 - r) ** 0.5 * rng.standard_normal(200)))
    else:
        labels, truth = 3 if isinstance(model, rl.LabelModel) else 2, [0.75, 0.85, 0.85, 0.8]
        (table, classes), shared = of_labels(rng, labels=labels), rng.standard_normal(300)

        def read(r):
            return readings(rng, classes, 0.75, labels, shared, r)

    if "repeats" in fault:
        first, *again = (read(0.0 if "independent" in fault else 0.8) for _ in range(3))
        return with_repeats(table.assign(A=first), *again), truth
    if "copy" in fault:
        table["A2"] = near_copy(rng, table["A"].to_numpy(), 0.1 if "near" in fault else 0)
    return table.rename_axis("subject").reset_index(), truth


MAIN = {
    "auc": rl.AccuracyModel(),
    "sensitivity": rl.DiagnosticTestModel(),
    "rater_accuracy": rl.LabelModel(),
}


@pytest.mark.parametrize("name", MAIN)
@pytest.mark.parametrize("fault", ["copy", "near copy", "repeats"])
def test_ratings_that_err_together(name, fault):
    def figures(rng):
        table, truth = dependent_study(rng, MAIN[name], fault)
        fit = fitted(MAIN[name], table, unordered=name == "rater_accuracy")
        return holds(fit.summary(name).loc[list("ABCD")], truth)

    assert over_studies(figures, 40) >= ENOUGH


@pytest.mark.parametrize("name", MAIN)
@pytest.mark.parametrize("design", ["nothing", "independent repeats"])
def test_the_search_for_them_costs_no_width(name, design):
    def figures(rng):
        table = dependent_study(rng, MAIN[name], design)[0]
        models = MAIN[name], replace(MAIN[name], independent=True)
        return [
            width(fitted(m, table, unordered=name == "rater_accuracy").summary(name))
            for m in models
        ]

    ours, plain = over_studies(figures, 20)
    assert ours <= WIDER * plain


@pytest.mark.parametrize("tests", [4, 5])
def test_a_pair_of_tests(tests):
    accuracies = [0.75, 0.85, 0.85, 0.8, 0.8][:tests]

    def figures(rng):
        (table, truth), shared = of_labels(rng, 1000, accuracies), rng.standard_normal(1000)
        table["A"], table["B"] = (readings(rng, truth, a, 2, shared, 0.6) for a in accuracies[:2])
        fit = fitted(rl.DiagnosticTestModel(), table, "nuts")
        return [holds(fit.summary(name), accuracies) for name in ("sensitivity", "specificity")]

    assert (over_studies(figures, 20) >= ENOUGH).all()


def clustered_stages(rng, correlation, classes, clusters=40, size=6):
    """Five raters, right four times in five. A cluster shares part of its class and its errors."""
    cluster = np.repeat(np.arange(clusters), size)

    def noise():
        shared = rng.standard_normal(clusters)[cluster]
        return correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.standard_normal(
            len(cluster)
        )

    truth = (ndtr(noise()) * classes).astype(int)
    wrong = (truth[:, None] + rng.integers(1, classes, (len(truth), 5))) % classes
    right = np.column_stack([noise() < ndtri(0.8) for _ in range(5)])
    return pd.DataFrame(np.where(right, truth[:, None], wrong), columns=list("ABCDE")).assign(
        site=cluster
    )


@pytest.mark.parametrize(
    ("model", "method", "classes", "names"),
    [
        (
            rl.RocModel(raters="free", dependence="independent"),
            "ml",
            2,
            {"prevalence": 0.5, "auc": 0.8},
        ),
        (
            rl.DiagnosticTestModel(allowance=False),
            "map",
            2,
            {"prevalence": 0.5, "sensitivity": 0.8},
        ),
        (
            rl.StagingModel(subject_effect="none", rater_effect="none"),
            "map",
            3,
            {"prevalence": 1 / 3},
        ),
        (rl.LabelModel(allowance=False), "map", 3, {"prevalence": 1 / 3, "rater_accuracy": 0.8}),
    ],
    ids=lambda given: getattr(given, "_name", None) or "",
)
def test_clusters(model, method, classes, names):
    def amiss(rng):
        fit = fitted(model, clustered_stages(rng, 0.6, classes), method, cluster="site")
        tables = {name: fit.summary(name).dropna() for name in names}
        return [holds(tables[name], truth) for name, truth in names.items()]

    def unrelated(rng):
        table = clustered_stages(rng, 0, classes)
        fits = (fitted(model, table, method, **{key: "site"}) for key in ("cluster", "ignore"))
        return [np.mean([width(fit.summary(name)) for name in names]) for fit in fits]

    covered, (ours, plain) = over_studies(amiss, 300), over_studies(unrelated, 20)
    assert covered.mean() >= ENOUGH
    assert ours <= WIDER * plain


def test_clusters_in_the_agreement_model():
    def figures(rng):
        site = np.repeat(np.arange(25), 5)
        subject = 1.5 * (0.8 * rng.standard_normal(25)[site] + 0.6 * rng.standard_normal(125))
        scores = subject[:, None] + 0.4 * rng.standard_normal(10) + rng.standard_normal((125, 10))
        table = pd.DataFrame(np.searchsorted([-1, 1], scores)).add_prefix("R").assign(site=site)
        return holds(
            fitted(rl.AgreementModel(), table, "ml", cluster="site").summary("subject_variance"),
            2.25,
        )

    assert over_studies(figures, 400) >= ENOUGH


def test_ml_where_a_subject_effect_competes_with_the_classes():
    model = rl.RocModel(raters="common")
    truth = {"prevalence": 0.4, "cutpoints": [[0.8, 2], [-1.8, -0.6]], "subject_scale": 0.8}

    def figures(rng):
        ratings = model.simulate(truth, subjects=300, raters=6, seed=int(rng.integers(2**31)))
        return holds(fitted(model, ratings, "ml").summary("prevalence").tail(1).dropna(), 0.4)

    assert over_studies(figures, 30) >= ENOUGH


@pytest.mark.parametrize("allowance", [True, False])
def test_a_prior_that_is_wrong_and_one_that_is_right(allowance):
    def figures(rng):
        table = of_labels(rng, 500, (0.65, 0.9, 0.9))[0]
        right = rng.beta(65, 35)  # as far off as such a prior expects to be
        wrong, sound = (
            fitted(
                rl.DiagnosticTestModel(
                    priors={"sensitivity": {"A": (100 * p, 100 - 100 * p)}}, allowance=allowance
                ),
                table,
            )
            for p in (0.93, right)
        )
        plain = replace(sound, internals=replace(sound.internals, without_priors=None))
        return [
            holds(wrong.summary("sensitivity").head(1), 0.65),
            *(width(f.summary("sensitivity")) for f in (sound, plain)),
        ]

    covered, ours, plain = over_studies(figures, 50)
    assert covered >= ENOUGH
    assert ours <= WIDER * plain


def test_a_new_prevalence_in_the_population_and_among_the_subjects():
    def figures(rng):
        fit = fitted(rl.DiagnosticTestModel(allowance=False), of_labels(rng, 1000, [0.92] * 4)[0])
        new, truth = of_labels(rng, 100, [0.92] * 4)
        whole, own = (fit.new_prevalence(new, among=among) for among in ("population", "subjects"))
        return holds(whole, 0.4), holds(own, truth.mean()), width(own) / width(whole)

    whole, own, ratio = over_studies(figures, 100)
    assert min(whole, own) >= ENOUGH
    assert ratio < 0.5


@pytest.mark.parametrize("subjects", [10, 20, 30])
def test_kappa_in_small_studies(subjects):
    """All raters give a subject's own level with chance sqrt(kappa), and otherwise a random one."""
    names, covered = (
        ["cohen_kappa", "cohen_kappa_quadratic", "fleiss_kappa", "krippendorff_alpha"],
        [],
    )
    for raters, shares, kappa in [
        (2, [0.7, 0.3], 0.8),
        (2, [0.3, 0.4, 0.3], 0.4),
        (4, [0.7, 0.3], 0.6),
        (3, [0.25] * 4, 0.9),
    ]:

        def figures(rng, raters=raters, shares=shares, kappa=kappa):
            drawn = rng.choice(len(shares), (subjects, raters + 1), p=shares)
            table = np.where(
                rng.random((subjects, raters)) < kappa**0.5, drawn[:, :1], drawn[:, 1:]
            )
            ratings = rl.read_ratings(
                pd.DataFrame(table).add_prefix("R"), layout="wide", levels=range(len(shares))
            )
            return holds(rl.classical_agreement(ratings).loc[names].dropna(subset="lower"), kappa)

        covered.append(over_studies(figures, 300))
    assert min(covered) >= ENOUGH
