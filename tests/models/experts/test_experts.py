"""Zhang's model: the reference, missing calls, simulation, and recovery."""

import itertools
import json
from math import comb

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom
from shared_studies import codes, wide

import raterlens as rl
from raterlens.likelihood.design import Panel
from raterlens.models.core.model import bind
from raterlens.models.experts.reference import count_chances

validation = pytest.mark.validation

EXPERTS = ["E1", "E2", "E3", "E4"]
MODEL = rl.ExpertPanelModel(experts=EXPERTS)
PLAIN = rl.ExpertPanelModel(experts=EXPERTS, subject_effect="none", rater_effect="none")
LEVELS = {"prevalence": 0.7, "misclassification": [[0.87, 0.13], [0.12, 0.88]]}
ZHANG = LEVELS | {"subject_scale": 1, "rater_scale": 0.5}


def test_the_papers_reference_and_the_default_for_other_panels():
    expected = [0.0097, 0.0131, 0.0263, 0.0791, 0.8718]
    assert_allclose(rl.reference_table((-4.5, 0.1, 0.2), 4), expected, atol=5e-5)
    assert_allclose(count_chances(MODEL), [expected[::-1], expected], atol=5e-5)
    eight = count_chances(rl.ExpertPanelModel(experts=range(8)))[1, ::2]
    assert_allclose(eight / eight.sum(), expected, atol=5e-5)


def test_fitting_the_logit_to_a_table():
    assert_allclose(
        rl.fit_reference(1000 * rl.reference_table((-4.5, 0.1, 0.2), 4)),
        (-4.5, 0.1, 0.2),
        atol=1e-4,
    )
    unlike = np.convolve(binom.pmf(range(3), 2, 0.95), binom.pmf(range(3), 2, 0.75))  # Appendix E
    assert_allclose(rl.reference_table(rl.fit_reference(unlike), 4), unlike, atol=0.005)


def test_missing_calls_are_summed_out():
    table = count_chances(MODEL)
    for made, seen in [(4, 2), (3, 3), (2, 0), (1, 1), (0, 0)]:
        patterns = [p for p in itertools.product((0, 1), repeat=4) if sum(p[:made]) == seen]
        expected = sum(table[:, sum(p)] / comb(4, sum(p)) for p in patterns)
        assert_allclose(np.exp(Panel(table, np.arange(4)).log_chances[made, seen]), expected)


def test_a_perfect_reference_is_knowing_the_truth():
    model = rl.ExpertPanelModel(
        experts=EXPERTS, reference_table=[0, 0, 0, 0, 1], subject_effect="none", rater_effect="free"
    )
    parameters = {"prevalence": 0.7, "cutpoints": [[[1], [0.5], [1.2]], [[-1], [-1.3], [-0.4]]]}
    ratings = model.simulate(parameters, subjects=200, raters=3, levels=[0, 1], seed=0)
    table, fit = wide(ratings).astype(int), rl.fit(model, ratings, "ml")
    truth, others = table["E1"], table.drop(columns=EXPERTS)
    rates = others.groupby(truth).transform("mean")
    expected = binom.logpmf(others, 1, rates).sum() + binom.logpmf(truth, 1, truth.mean()).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    assert fit.ic_hq == pytest.approx(fit.bic)
    assert_allclose(
        fit.summary("rater_sensitivity")["estimate"], others[truth == 1].mean(), atol=1e-5
    )
    assert_allclose(fit.subjects()["1"], truth)


def counts_and_others(parameters, prevalence, model=MODEL):
    ratings = model.simulate(
        parameters | {"prevalence": prevalence}, subjects=20_000, raters=2, seed=0
    )
    calls = ratings.codes.level.reshape(-1, 6)
    return calls[:, :4], calls[:, 4]


@pytest.mark.parametrize("d", [0, 1])
def test_simulated_experts(d):
    calls, other = counts_and_others(ZHANG, d)
    assert_allclose(np.bincount(calls.sum(axis=1)) / 20_000, count_chances(MODEL)[d], atol=0.01)
    assert np.ptp(calls.mean(axis=0)) < 0.01
    assert abs(np.corrcoef(calls.sum(axis=1), other)[0, 1]) < 0.03

    accuracy = np.array([[0.98, 0.9], [0.98, 0.9], [0.75, 0.8], [0.6, 0.7]])
    calls, _ = counts_and_others(ZHANG | {"expert_accuracy": accuracy}, d)
    assert_allclose((calls == d).mean(axis=0), accuracy[:, 1 - d], atol=0.015)

    calls, other = counts_and_others(ZHANG | {"reference_scale": 2}, d)
    assert np.corrcoef(calls.sum(axis=1), other)[0, 1] > 0.15


def zhangs_study(seen):
    table = wide(MODEL.simulate(ZHANG, subjects=500, raters=10, seed=0))
    if seen == "half":
        table.iloc[250:, :4] = np.nan
    if seen == "a call missing":
        for i in range(100):
            table.iloc[i, i % 4] = np.nan
    return rl.Ratings.from_wide(table)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seen", "method"),
    [
        ("a call missing", "ml"),
        *(pytest.param(seen, "ml", marks=validation) for seen in ("all", "half")),
        *(pytest.param("half", method, marks=validation) for method in ("map", "mcem", "nuts")),
    ],
)
def test_zhangs_setting_is_recovered(seen, method):
    fit = rl.fit(MODEL, zhangs_study(seen), method)
    table = fit.summary().iloc[1:]
    assert (np.abs(table["estimate"] - [0.7, 0.88, 0.87]) < 3 * table["sd"]).all()
    assert (table["sd"] < 0.05).all()
    assert len(fit.summary("rater_specificity")) == 10
    assert not {"few-experts", "few-seen", "high-rhat", "low-ess", "divergences"} & set(codes(fit))
    if method != "nuts":  # the raters' effects are nearly normal given the data
        assert fit.bic - 1 < fit.ic_hq <= fit.bic


@validation
@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_the_joint_model_recovers_both_groups(method):
    experts = [f"E{j}" for j in range(6)]
    model = rl.ExpertPanelModel(experts=experts, joint=True)
    rates = [[[0.87, 0.13], [0.95, 0.05]], [[0.12, 0.88], [0.04, 0.96]]]
    parameters = {
        "prevalence": 0.7,
        "misclassification": rates,
        "subject_scale": 0.6,
        "rater_scale": 0.4,
    }
    fit = rl.fit(model, model.simulate(parameters, subjects=500, raters=10, seed=0), method)
    truth = {
        "sensitivity": 0.88,
        "specificity": 0.87,
        "expert_sensitivity": 0.96,
        "expert_specificity": 0.95,
    }
    for name, expected in truth.items():
        estimate, sd, *_ = fit.summary(name).iloc[0]
        assert abs(estimate - expected) < 3 * sd


def test_the_joint_model_gives_each_group_its_own_parameters():
    model = rl.ExpertPanelModel(
        experts=EXPERTS, joint=True, subject_effect="none", rater_effect="none"
    )
    rates = np.array([[[0.8, 0.2], [0.95, 0.05]], [[0.3, 0.7], [0.1, 0.9]]])
    ratings = model.simulate(
        {"prevalence": 0.4, "misclassification": rates}, subjects=50, raters=3, seed=0
    )
    bound, calls = bind(model, ratings), wide(ratings).astype(int).to_numpy() - 1
    values = bound.check_parameters({"prevalence": 0.4, "misclassification": rates}, None)
    chances = rates[:, [1, 1, 1, 1, 0, 0, 0], calls].prod(axis=-1)
    assert_allclose(bound.evaluate(values)[0], np.log([0.6, 0.4] @ chances))


@pytest.fixture(scope="module")
def study():
    return PLAIN.simulate(LEVELS, subjects=150, raters=3, levels=["no", "yes"], seed=0)


@pytest.mark.slow
def test_sensitivity_to_the_reference(study):
    fit = rl.fit(PLAIN, study, "ml")
    table = rl.reference_sensitivity(fit)
    assert table.shape == (18, 5)
    assert_allclose(table.loc["-4.5, 0.1, 0.2", "estimate"], fit.summary()["estimate"][1:])
    assert 0 < np.ptp(table.xs("sensitivity", level=1)["estimate"]) < 0.02
    points = rl.plot_reference_sensitivity(table).axes[2].lines[0].get_xdata()
    assert_allclose(points, table.xs("specificity", level=1)["estimate"])
    plt.close("all")


def test_a_small_panel_that_saw_few_subjects(study):
    table = wide(study).drop(columns="E4")
    table.iloc[30:, :3] = np.nan
    model = rl.ExpertPanelModel(experts=EXPERTS[:3], subject_effect="none", rater_effect="none")
    assert codes(rl.fit(model, rl.Ratings.from_wide(table), "ml")) == ["few-experts", "few-seen"]


@pytest.mark.slow
def test_the_command(cli, study, tmp_path):
    wide(study).to_csv(tmp_path / "s.csv")
    flags = ["--experts", "E1,E2,E3,E4", "--subject-effect", "none", "--rater-effect", "none"]
    flags += ["--method", "ml", "--reference=-4.5,0.1,0.1"]
    text = cli(
        "experts", tmp_path / "s.csv", *flags, "--vary-reference", "--plot", tmp_path / "p.png"
    ).out
    assert "Under other references" in text
    assert "IC(H(0),Q)" in text
    result = json.loads(cli("experts", tmp_path / "s.csv", *flags, "--json").out)
    raters = [row["rater"] for row in result["estimates"] if row["quantity"] == "sensitivity"]
    assert raters == [None, "1", "2", "3"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"experts": ["E1", "E9"]}, 'No rater is called "E9"'),
        ({"experts": [*EXPERTS, 1, 2, 3]}, "Every rater is an expert"),
        ({"reference": (1, 2)}, "three numbers"),
        ({"reference": (5, -2, 0)}, "no more positive calls"),
        ({"reference": (-4, 0, 0), "joint": True}, "only one of"),
        ({"reference_table": [0.5, 0.5]}, "5 probabilities that sum to 1"),
        ({"reference_table": [0, 0, 0, 0, 1]}, "rules out in both classes"),
    ],
)
def test_bad_panels(study, options, message):
    with pytest.raises(rl.InputError, match=message):
        rl.ExpertPanelModel(**{"experts": EXPERTS} | options).build(study)


def test_ordinal_ratings_and_an_experts_repeats_are_refused(study):
    with pytest.raises(rl.InputError, match="needs binary ratings"):
        MODEL.build(rl.datasets.load("simulated-endometriosis"))
    with pytest.raises(rl.InputError, match="more than once"):
        MODEL.build(rl.read_ratings(pd.concat([study.to_long()] * 2), as_typed=True))
