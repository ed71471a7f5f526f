"""Planning a study: what is expected, and whether a promised width is met."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared_studies import codes, small_fit

import raterlens as rl
from raterlens.data.rearranging import select_ratings
from raterlens.studies import planning

validation = pytest.mark.validation

BINARY = {"prevalence": 0.3, "sensitivity": 0.8, "specificity": 0.9, "subject_scale": 0}


def test_expectations_are_the_truth_of_their_scenarios():
    size = {"subjects": 5, "raters": 3}
    ordinal = rl.Scenario.from_accuracy(prevalence=0.3, auc=0.85, **size)._truths()
    assert_allclose([*ordinal["auc"].values(), ordinal["prevalence"]["1"]], [0.85] * 3 + [0.3])
    binary = rl.Scenario.from_accuracy(**BINARY | {"subject_scale": 2}, **size)._truths()
    assert_allclose([*binary["sensitivity"].values()], 0.8)
    assert_allclose(rl.Scenario.from_kappa(0.4, levels=4, **size)._truths()["kappa_m"][""], 0.4)


@pytest.mark.slow
def test_with_all_verified_the_width_is_a_binomials():
    scenario = rl.Scenario.from_accuracy(**BINARY)
    options = {"subjects": 500, "raters": 3, "verified": 1, "method": "ml", "replicates": 10}
    found = rl.plan(scenario, "sensitivity", workers=1, **options).table["width"].item()
    assert found == pytest.approx(2 * 1.96 * np.sqrt(0.8 * 0.2 / 150), rel=0.05)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("scenario", "quantity", "method", "width"),
    [
        (rl.Scenario.from_accuracy(**BINARY), "sensitivity", "ml", 0.22),
        pytest.param(
            replace(rl.Scenario.from_accuracy(prevalence=0.3, auc=0.85), verified=0.3),
            "auc",
            "nuts",
            0.2,
            marks=validation,
        ),
        pytest.param(rl.Scenario.from_kappa(0.5), "kappa_m", "nuts", 0.25, marks=validation),
    ],
)
def test_fresh_studies_meet_the_promised_width(scenario, quantity, method, width):
    options = {"subjects": (40, 160, 640), "raters": 6, "replicates": 12, "workers": 1}
    plan = rl.plan(scenario, quantity, method=method, width=width, **options)
    subjects = int(plan.smallest["subjects"].item())
    assert 40 < subjects < 640
    widths = []
    for seed in range(12):
        ratings = replace(scenario, subjects=subjects, raters=6).simulate(seed)
        found = rl.fit(scenario.model, ratings, method, starts=4).summary(quantity)
        widths.append((found["upper"] - found["lower"]).mean())
    assert np.nanmean(widths) == pytest.approx(width, rel=0.15)


@pytest.mark.slow
def test_a_saved_pilot_gives_a_table_a_plot_and_a_design(cli, tmp_path):
    small_fit("roc", "map").save(tmp_path / "pilot.nc")
    flags = "--subjects=60,240", "--raters=9", "--method=map", "--replicates=3", "--workers=1"
    plot = tmp_path / "plan.png"
    result = cli("plan", tmp_path / "pilot.nc", *flags, "--width=0.15", "--plot", plot, "--json")
    found = json.loads(result.out)
    small, large = (row["width"] for row in found["table"])
    assert small / large == pytest.approx(2, rel=0.2)
    assert 60 < found["smallest"][0]["subjects"] < 240
    assert plot.stat().st_size > 10_000


def test_a_pilot_keeps_its_groups_and_a_sparse_one_its_raters():
    model, groups = rl.AgreementModel(covariates="unit"), {"unit": [*"aaaabbbb"]}
    parameters = {"cutpoints": 0, "coefficient": 1, "subject_variance": 1, "rater_variance": 1}
    full = rl.Scenario(model, parameters, subjects=20, raters=8, rater_covariates=groups)
    units = full._resized(30, 4, 0).simulate(0).to_long()["unit"]
    assert units.value_counts().tolist() == [60, 60]
    sparse = rl.Scenario(
        model, parameters, like=select_ratings(full.simulate(0), np.arange(0, 160, 3))
    )
    assert len(sparse._resized(40, 8, 0).simulate(0)) == 2 * len(sparse.like)
    with pytest.raises(rl.InputError, match="few of the 8 raters"):
        rl.plan(sparse, raters=4)


@pytest.mark.slow
def test_a_design_that_identifies_nothing_is_called_so():
    options = {"subjects": 100, "raters": 2, "replicates": 2, "workers": 1, "width": 0.9}
    scenario = rl.Scenario.from_accuracy(**BINARY)
    by_map, by_ml = (rl.plan(scenario, method=method, **options) for method in ("map", "ml"))
    assert "not-identified" in codes(by_map)
    assert "failed-fits" in codes(by_ml)
    assert by_map.smallest.empty
    assert by_ml.smallest.empty


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Say what you expect"),
        (["--prevalence=0.3"], "Give either the auc"),
        (["--prevalence=30", "--auc=0.8"], "prevalence is 30"),
        (["--prevalence=0.3", "--auc=0.4"], "above 0.5"),
        (["--kappa=0.4", "--auc=0.8"], "--auc cannot go with --kappa"),
        (["--kappa=0.4", "--verified=0.2"], "no classes"),
        (["--prevalence=0.3", "--auc=0.8", "--quantity=sensitivity"], "--threshold"),
    ],
)
def test_a_slip_is_named(flags, message, cli):
    result = cli("plan", *flags)
    assert result.status == 2
    assert message in result.err


def made_up_plan(monkeypatch, *designs):
    """A plan for a width of 0.2. Each design is its width, and the warnings of its ten fits."""

    def run(*arguments):
        width, warned = next(given)
        estimates = {"replicate": range(10), "label": "", "lower": 0, "upper": width, "truth": 0.1}
        return SimpleNamespace(
            estimates=pd.DataFrame(estimates),
            fit_warnings=pd.DataFrame(list(enumerate(warned)), columns=["replicate", "code"]),
            failures=pd.DataFrame({"error": []}),
            ratings=lambda replicate: range(100),
        )

    given = iter(designs)
    monkeypatch.setattr(planning, "run", run)
    scenario, subjects = rl.Scenario.from_accuracy(**BINARY), [50, 100][: len(designs)]
    return rl.plan(scenario, subjects=subjects, raters=4, width=0.2, replicates=10)


@pytest.mark.parametrize(
    ("designs", "expected"),
    [
        ([(0.4, []), (0.3, [])], "beyond these designs, whose narrowest is 0.300"),
        ([(0.15, ["not-identified"]), (0.3, [])], "do not rule out, whose narrowest is 0.300"),
        ([(0.15, ["not-identified"])], "the warnings rule out every design"),
        ([(0.19, []), (0.21, [])], "but not by a larger one"),
    ],
)
def test_a_width_that_is_not_reached_is_explained(monkeypatch, designs, expected):
    assert expected in repr(made_up_plan(monkeypatch, *designs))


@pytest.mark.parametrize(
    ("warned", "expected"),
    [
        (["not-converged"], []),
        (["not-converged", "chains-disagree"], ["not-converged"]),
        (["high-rhat"] * 10, []),
    ],
)
def test_many_unconverged_fits_draw_a_warning(monkeypatch, warned, expected):
    assert codes(made_up_plan(monkeypatch, (0.15, warned))) == expected
