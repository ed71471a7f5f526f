"""The specification, its closed forms and its simulation."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import roc_log_likelihood
from scipy import stats
from shared_studies import FORMS, SCENARIO_A, SCENARIO_C, ragged, wide

import raterlens as rl
from raterlens.models.core.model import bind


def test_models_are_frozen_comparable_and_printable():
    model = rl.RocModel(priors={"prevalence": [2, 8]})
    assert repr(model) == (
        "RocModel(raters='shift', dependence='gaussian', priors={'prevalence': (2.0, 8.0)})"
    )
    assert len({model, rl.RocModel(priors={"prevalence": (2, 8)}), rl.RocModel()}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.raters = "free"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"raters": "fixed"}, "'fixed'; choose one of common, shift, free"),
        (
            {"priors": {"sigma": 1}},
            "'sigma'. It has: prevalence, level_probabilities, .*sensitivity",
        ),
        ({"priors": {"subject_scale": -1}}, "half-normal"),
        ({"priors": {"prevalence": "flat"}}, "Beta"),
        ({"priors": {"level_probabilities": [1, 2]}}, r"shape \(2, 4\)"),
    ],
)
def test_bad_specifications(options, message):
    with pytest.raises(rl.InputError, match=message):
        rl.RocModel(**options).build(ragged())


@pytest.mark.parametrize(
    ("dependence", "parameters", "auc"),
    [("gaussian", SCENARIO_A, 0.90), ("finite-mixture", SCENARIO_C, 0.894)],
)
def test_auc_of_alberts_scenarios(dependence, parameters, auc):
    bound = bind(rl.RocModel(raters="common", dependence=dependence), ragged(levels=5))
    values = {name: np.array(value, dtype=float) for name, value in parameters.items()}
    assert_allclose(bound.quantities["auc"].compute(values), auc, atol=0.003)


@pytest.mark.parametrize(("raters", "dependence"), FORMS)
def test_closed_forms_agree_with_simulated_classes(raters, dependence):
    model = rl.RocModel(raters=raters, dependence=dependence)
    bound = bind(model, ragged(raters=3))
    values = bound.from_free(np.random.default_rng(0).standard_normal(bound.space.size))
    healthy, diseased = (
        model.simulate(
            values | {"prevalence": d}, subjects=20_000, raters=3, seed=d
        ).codes.level.reshape(-1, 3)
        for d in (0, 1)
    )
    found = {name: quantity.compute(values) for name, quantity in bound.quantities.items()}
    auc = stats.mannwhitneyu(diseased, healthy).statistic / 20_000**2
    expected = {
        "auc": auc,
        "auc_difference": [auc[0] - auc[1], auc[0] - auc[2], auc[1] - auc[2]],
        "sensitivity": (diseased[..., None] >= [1, 2, 3]).mean(axis=0),
        "specificity": (healthy[..., None] < [1, 2, 3]).mean(axis=0),
        "misclassification": (np.stack([healthy, diseased], -1)[..., None] == range(4)).mean(
            axis=0
        ),
    }
    for name in expected.keys() & found.keys():
        assert_allclose(found[name], expected[name], atol=0.015)  # four standard errors


def test_simulated_patterns_follow_the_oracle():
    parameters = {
        "prevalence": [0.6, 0.4],
        "cutpoints": [[0.2, 1.0], [-1.0, 0.3]],
        "rater_shift": [[0.5, 0, -0.5], [0, 0.4, 0.1]],
        "subject_scale": [1.5, 0.5],
        "certain_share": [0.1, 0.3],
    }
    ratings = rl.RocModel(dependence="combined").simulate(
        parameters, subjects=30_000, raters=3, seed=0
    )
    counts = wide(ratings).value_counts()
    patterns = rl.Ratings.from_wide(counts.index.to_frame(index=False))
    expected = 30_000 * np.exp(roc_log_likelihood(patterns, parameters))
    assert stats.chisquare(counts, expected).pvalue > 0.001


def test_simulating_like_a_study_keeps_its_design():
    like, model = ragged(levels=5), rl.RocModel(raters="common")
    ratings = model.simulate(SCENARIO_A, like=like, seed=1)
    assert ratings.to_long()[["subject", "rater"]].equals(like.to_long()[["subject", "rater"]])
    assert ratings == model.simulate(SCENARIO_A, like=like, seed=1)
    assert ratings != model.simulate(SCENARIO_A, like=like, seed=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cutpoints": [[1.0, 0.5], [0, 1]]}, "cutpoints .* must not decrease"),
        ({"prevalence": 1.2}, "between 0 and 1"),
        ({"prevalence": [0.5, 0.6]}, "sum to 1"),
        ({"subject_scale": [1, 1, 1]}, r"needs \(2,\)"),
        ({"certain_share": 0.1}, "no parameter certain_share"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(rl.InputError, match=message):
        rl.RocModel(raters="common").simulate(SCENARIO_A | change, subjects=5, raters=3)


@pytest.mark.parametrize(("raters", "dependence"), FORMS)
def test_ordering_the_classes_keeps_the_likelihood(raters, dependence):
    bound = bind(rl.RocModel(raters=raters, dependence=dependence), ragged())
    draws = bound.from_free(np.random.default_rng(1).standard_normal((12, bound.space.size)))
    ordered = bound.relabel(draws)
    assert not bound.in_order(draws).all()
    means = bound.quantities["misclassification"].compute(ordered).mean(axis=1) @ np.arange(4)
    assert (means[:, 0] <= means[:, 1]).all()
    for i in range(12):
        before, after = ({k: v[i] for k, v in values.items()} for values in (draws, ordered))
        assert_allclose(bound.evaluate(after)[0], bound.evaluate(before)[0], atol=1e-9)
