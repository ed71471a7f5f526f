"""Xie's model: its likelihood, its closed forms, the models within it, and its fits."""

import itertools
import json
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import log_given_class, normal_rule, readings_by_subject
from scipy.special import logsumexp, softmax
from scipy.stats import norm
from shared_studies import codes, crossed_design, public, ragged, value_point, wide

import raterlens as rl
from raterlens.likelihood.mixture import components
from raterlens.models.core.functions import Result
from raterlens.models.core.model import bind
from raterlens.models.staging.quantities import accuracy_of
from raterlens.results.estimates import Estimates, Request
from raterlens.results.fit import Fit
from raterlens.results.internals import Internals

validation = pytest.mark.validation

PREVALENCE = [0.3, 0.25, 0.2, 0.15, 0.1]
TABLE_2 = {
    "prevalence": PREVALENCE,
    "misclassification": [
        [0.7, 0.2, 0.05, 0.04, 0.01],
        [0.2, 0.55, 0.2, 0.03, 0.02],
        [0.25, 0.46, 0.25, 0.03, 0.01],
        [0.05, 0.28, 0.35, 0.21, 0.11],
        [0.15, 0.1, 0.15, 0.35, 0.25],
    ],
    "subject_scale": 0.5,
    "rater_scale": 0.5,
}
SEPARATED = TABLE_2 | {
    "misclassification": softmax(-2.2 * np.abs(np.subtract.outer(range(5), range(5))), axis=1),
    "subject_scale": 0.3,
    "rater_scale": 0.3,
}


def random_values(bound, seed=0):
    return bound.from_free(0.7 * np.random.default_rng(seed).standard_normal(bound.space.size))


def mixture_density(x, weight, spread):
    distance = np.sqrt((1 - spread**2) / (weight * (1 - weight)))
    low, high = norm(-(1 - weight) * distance, spread), norm(weight * distance, spread)
    return weight * low.pdf(x) + (1 - weight) * high.pdf(x)


@pytest.mark.parametrize("shape", [(0.25, 0.5), (0.5, 0.2), (0.9, 0.95)])
def test_the_mixture_has_mean_0_and_variance_1(shape):
    weights, means, spread = components(np.array(shape))
    assert_allclose(
        [weights.sum(), weights @ means, weights @ means**2 + spread.item() ** 2],
        [1, 0, 1],
        atol=1e-12,
    )
    assert weights[0] == shape[0]
    assert means[0] < means[1]


@pytest.mark.slow
@pytest.mark.parametrize("subject", ["none", "normal", "mixture"])
@pytest.mark.parametrize("rater", ["none", "shift", "free", "normal", "mixture"])
def test_likelihood_given_the_rater_effects_matches_the_oracle(subject, rater):
    ratings = ragged(subjects=6)
    bound = bind(rl.StagingModel(classes=3, subject_effect=subject, rater_effect=rater), ratings)
    values = random_values(bound)
    location = np.zeros((3, 4)) + values.get("rater_shift", 0)
    if "rater_score" in values:
        location += np.outer(values["rater_scale"], values["rater_score"])
    cutpoints = values["cutpoints"].reshape(3, -1, 3) - location[..., None]
    nodes, log_weights = normal_rule(9, 0.25)
    if subject == "mixture":
        log_weights += np.log(mixture_density(nodes, *values["subject_mixture"])) - norm.logpdf(
            nodes
        )
    scale = values.get("subject_scale", np.zeros(3))
    joint = np.log(values["prevalence"]) + [
        [
            log_given_class(readings, cutpoints[d], scale[d], rule=(nodes, log_weights))
            for d in range(3)
        ]
        for readings in readings_by_subject(ratings)
    ]
    assert_allclose(bound.evaluate(values)[0], logsumexp(joint, axis=1), atol=1e-8)
    assert_allclose(
        tables_at_covariates(bound, values).subjects(), softmax(joint, axis=1), atol=1e-8
    )


def tables_at_covariates(bound, values):
    """A fit whose estimate is these values."""
    absent = dict.fromkeys(("log_likelihood", "log_likelihood_error", "ic_hq", "trace"))
    estimates = Estimates(values)
    return Fit(
        model=bound.model,
        ratings=bound.ratings,
        internals=Internals(request=Request("ml"), versions={}, bound=bound, estimates=estimates),
        convergence={},
        warnings=(),
        **absent,
    )


@pytest.mark.slow
def test_the_pymc_model_has_the_same_likelihood_and_the_mixtures_density():
    model = rl.StagingModel(
        classes=3, subject_effect="mixture", rater_effect="mixture", covariates=["age", "unit"]
    )
    bound = bind(model, crossed_design(8))
    built, space = bound.build(), bound.space
    point = 0.5 * np.random.default_rng(0).standard_normal(space.size)
    free = value_point(bound, built, point)
    outputs = built.logp([built["ratings"], built["rater_score"]], sum=False)
    by_subject, by_rater = built.compile_fn(outputs, inputs=built.value_vars, mode="FAST_COMPILE")(
        free
    )
    values = bound.from_free(point)
    assert_allclose(by_subject, bound.evaluate(values)[0])
    assert_allclose(
        np.exp(by_rater), mixture_density(values["rater_score"], *values["rater_mixture"])
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("subject", "rater"), list(itertools.product(["normal", "mixture"], repeat=2))
)
def test_the_closed_form_matrix_agrees_with_simulation(subject, rater, any_raters):
    """Every rating has a subject and a rater of its own, so all are independent."""
    size = 30_000
    rows = {"subject": range(size), "rater": range(size), "rating": np.arange(size) % 4}
    like = rl.Ratings.from_long(pd.DataFrame(rows).assign(x=[2.0, -1.0] * (size // 2)))
    model = rl.StagingModel(classes=2, subject_effect=subject, rater_effect=rater, covariates="x")
    parameters = {"cutpoints": [[-0.5, 1, 2.5], [-2, -1, 1]], "coefficient": [[0.4], [-0.3]]}
    parameters |= {"subject_scale": [1.5, 0.7], "rater_scale": [0.8, 2]}
    for role, kind, shape in (("subject", subject, (0.2, 0.3)), ("rater", rater, (0.7, 0.4))):
        parameters |= {f"{role}_mixture": shape} if kind == "mixture" else {}
    bound = bind(model, like)
    values = bound.check_parameters(parameters | {"prevalence": 0.5}, np.random.default_rng(0))
    matrix = accuracy_of(bound, {"x": 2})["misclassification"].compute(values)
    for d in (0, 1):
        given = model.simulate(parameters | {"prevalence": d}, like=like, seed=d).codes.level[::2]
        assert_allclose(
            matrix[d], np.bincount(given) / len(given), atol=0.016
        )  # four standard errors


def test_table_2():
    bound = bind(rl.StagingModel(), ragged(levels=5))
    values = bound.check_parameters(TABLE_2, np.random.default_rng(0))
    found = {
        name: quantity.compute(values)
        for name, quantity in bound.quantities.items()
        if quantity.tracked
    }
    assert_allclose(found["misclassification"], TABLE_2["misclassification"])
    assert found["correct_classification"] == pytest.approx(0.454, abs=5e-4)
    assert found["within_one"] == pytest.approx(np.dot(PREVALENCE, [0.9, 0.95, 0.74, 0.67, 0.6]))
    assert found["staged_too_low"] == pytest.approx(np.dot(PREVALENCE, [0, 0.2, 0.71, 0.68, 0.75]))
    assert found["staged_too_high"] == pytest.approx(1 - 0.454 - found["staged_too_low"])


@pytest.mark.slow
def test_two_classes_with_shift_raters_are_the_roc_model():
    ratings = public("holmquist")
    fit = rl.fit(rl.StagingModel(classes=2, rater_effect="shift"), ratings, "ml")
    assert (fit.n_parameters, fit.log_likelihood) == (23, pytest.approx(-711.26, abs=0.02))


@pytest.mark.slow
def test_one_class_is_the_agreement_model():
    fit = rl.fit(rl.StagingModel(classes=1), public("holmquist"), "ml")
    assert (fit.n_parameters, fit.log_likelihood) == (6, pytest.approx(-757.28, abs=0.02))


@pytest.mark.slow
@pytest.mark.parametrize(("classes", "expected"), [(2, -317.257), (3, -293.705)])
def test_dawid_and_skenes_model_on_holmquist_cut_at_3(classes, expected):
    ratings = rl.Ratings.from_wide(wide(public("holmquist")).astype(int) >= 3)
    model = rl.StagingModel(classes=classes, subject_effect="none", rater_effect="free")
    assert rl.fit(model, ratings, "ml").log_likelihood == pytest.approx(expected, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", pytest.param("mcem", marks=validation)])
def test_holmquist_with_two_classes(method):
    fit = rl.fit(rl.StagingModel(classes=2), public("holmquist"), method)
    assert fit.log_likelihood == pytest.approx(-733.72, abs=0.05)
    assert fit.summary("prevalence").loc["1", "estimate"] == pytest.approx(0.52, abs=0.01)
    assert_allclose(fit.summary("subject_variance")["estimate"], [4.61, 1.88], rtol=0.03)
    assert_allclose(fit.summary("rater_variance")["estimate"], [0.60, 0.90], rtol=0.03)


@cache
def separated(method):
    model = rl.StagingModel()
    return rl.fit(model, model.simulate(SEPARATED, subjects=500, raters=10, seed=0), method)


@validation
@pytest.mark.parametrize("method", ["ml", "map", "mcem", "nuts"])
def test_well_separated_classes_are_recovered(method):
    fit = separated(method)
    assert not {"alike-classes", "empty-class", "high-rhat", "low-ess", "not-converged"} & set(
        codes(fit)
    )
    for name, truth in (
        ("prevalence", PREVALENCE),
        ("misclassification", SEPARATED["misclassification"]),
    ):
        table, truth = fit.summary(name, ci_prob=0.999), pd.Series(np.ravel(truth))
        inside = truth.between(table["lower"].to_numpy(), table["upper"].to_numpy())
        # A cell of 0.01 expects a handful of ratings, and may get none and so no interval.
        assert inside[truth > 0.02].all()
        assert np.abs(table["estimate"].to_numpy() - truth)[truth < 0.02].le(0.02).all()


@validation
@pytest.mark.parametrize("method", ["ml", "mcem", "nuts"])
def test_table_2s_classes_are_called_alike(method):
    model = rl.StagingModel()
    fit = rl.fit(model, model.simulate(TABLE_2, subjects=100, raters=10, seed=0), method)
    assert "alike-classes" in codes(fit)
    if method == "mcem":
        first = fit.trace.xs(0, level="iteration")["correct_classification"]
        # In the start at 0.2, classes 0 and 1 each give the other's level more often than their
        # own, and so do 3 and 4. They are named so that most ratings are correct, and so swap.
        swapped = 0.8 * 0.5 / np.array([0.9375, 1.375])
        assert_allclose(first[:3], [(2 * swapped.sum() + 0.2) / 5, 0.5, 0.8], atol=0.01)


def test_alike_and_empty_classes_are_named():
    bound = bind(rl.StagingModel(), rl.datasets.load("simulated-endometriosis"))
    values = bound.check_parameters(
        TABLE_2 | {"prevalence": [0.3, 0.3, 0.2, 0.19, 0.01]}, np.random.default_rng(0)
    )
    empty, alike = bound.functions.result_notices(
        bound,
        Result(lambda name: bound.quantities[name].compute(values).ravel(), None, None, False),
    )
    assert empty.message.startswith("Class 4 (0.8 subjects)")
    assert alike.message.startswith("Classes 1 and 2")
    assert "classes=4" in alike.message


GROUPS = rl.StagingModel(subject_effect="none", rater_effect="none", covariates=["group", "age"])


@pytest.fixture(scope="module")
def two_groups():
    parameters = {
        "prevalence": [0.5, 0.3, 0.2],
        "cutpoints": [[0.8, 1.8], [-1, 1], [-1.8, -0.8]],
        "coefficient": [[0.5, 0], [0, 0.02], [-0.5, 0]],
    }
    ratings = GROUPS.simulate(
        parameters,
        subjects=300,
        raters=8,
        rater_covariates={"group": ["expert", "resident"] * 4},
        subject_covariates={"age": [-20, -10, 0, 10, 20] * 60},
        seed=0,
    )
    return rl.fit(GROUPS, ratings, "ml")


def test_the_contrast_between_two_groups(two_groups):
    resident, expert = {"group": "resident"}, {"group": "expert"}
    contrast = rl.misclassification_difference(two_groups, resident, expert)
    cell = contrast.loc["0", "1"]
    assert cell["lower"] < norm.cdf(0.3) - norm.cdf(0.8) < cell["upper"] < 0
    by_raters = rl.misclassification_difference(two_groups, list("2468"), list("1357"))
    assert_allclose(by_raters, contrast, atol=1e-8)
    overall = rl.misclassification_difference(
        two_groups, resident, expert, quantity="correct_classification"
    )
    assert overall["upper"].item() < 0


def test_plots_draw_their_tables(two_groups):
    image = rl.plot_misclassification(two_groups).axes[0].images[0].get_array()
    assert_allclose(image.ravel(), two_groups.summary("misclassification")["estimate"])
    line = rl.plot_misclassification(two_groups, by="age").axes[5].lines[0].get_ydata()
    assert_allclose(
        line, rl.misclassification_by(two_groups, "age").xs(("1", "3"), level=(1, 2))["estimate"]
    )

    bound = bind(rl.StagingModel(subject_effect="mixture"), ragged())
    values = random_values(bound)
    x, y = rl.plot_effects(tables_at_covariates(bound, values)).axes[0].lines[0].get_data()
    assert_allclose(y, mixture_density(np.array(x), *values["subject_mixture"]))
    plt.close("all")


@pytest.mark.slow
def test_the_command(cli, two_groups, tmp_path):
    two_groups.ratings.to_long().to_csv(tmp_path / "s.csv", index=False)
    flags = ["--subject-effect", "none", "--rater-effect", "none", "--covariates", "group,age"]
    flags += ["--method", "ml", "--at", "group=resident", "--at", "group=expert"]
    text = cli("staging", tmp_path / "s.csv", *flags, "--scores", tmp_path / "p.csv").out
    assert "At group=resident, minus that at group=expert" in text
    assert list(pd.read_csv(tmp_path / "p.csv")) == ["subject", "class", "p_1", "p_2", "p_3"]
    result = json.loads(cli("staging", tmp_path / "s.csv", *flags, "--json").out)
    assert len(result["subgroups"]) == 27
    assert sum(row["quantity"] == "misclassification" for row in result["estimates"]) == 9

    refused = cli("staging", tmp_path / "s.csv", "--rater-effect", "free", "--covariates", "group")
    assert refused.status == 2
    assert "group describes the raters" in refused.err
