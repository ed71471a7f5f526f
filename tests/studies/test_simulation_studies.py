"""Simulation studies: their figures, their failures, and the same table however they are run."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from joblib.externals.loky import get_reusable_executor
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from shared_studies import SCENARIO_A, codes, three_levels

import raterlens as rl
from raterlens.studies.files import read_study

FILE = """
[truth]
name = "roc"
raters = "common"
dependence = "independent"

[parameters]
prevalence = 0.4
misclassification = [[0.8, 0.2], [0.3, 0.7]]

[design]
subjects = 200
raters = 5

[working.'$\\x$']
name = "roc"
raters = "common"
dependence = "independent"

[working."=shift"]
name = "roc"
dependence = "independent"
"""
OPTIONS = {"replicates": 40, "starts": 3, "seed": 5}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(FILE)
    return path


@pytest.fixture(scope="module")
def alone(path):
    return rl.run_study(*read_study(path), workers=1, **OPTIONS)


def wait_for_lines(path, count):
    deadline = time.monotonic() + 300
    while not path.exists() or path.read_bytes().count(b"\n") < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.slow
def test_the_figures_are_those_of_fits_made_one_by_one(alone):
    model = rl.RocModel(raters="common", dependence="independent")
    fits = [rl.fit(model, alone.ratings(r), "ml", starts=3, progress=False) for r in range(40)]
    auc = pd.DataFrame([fit.summary("auc").iloc[0] for fit in fits])
    found = alone.summary().loc[(r"$\x$", "auc", "1")]
    expected = {
        "truth": 0.75,
        "bias": auc["estimate"].mean() - 0.75,
        "sd": auc["estimate"].std(),
        "bias_error": auc["estimate"].std() / np.sqrt(40),
        "coverage": ((auc["lower"] < 0.75) & (auc["upper"] > 0.75)).mean(),
        "width": (auc["upper"] - auc["lower"]).mean(),
        "failed": 0,
    }
    assert_allclose(found[list(expected)], list(expected.values()), atol=1e-5)
    picked = alone.selection().loc["bic"]
    assert picked["true"].tolist() == [True, False]
    assert picked["share"].tolist() == [1, 0]  # eight idle parameters cost 42


@pytest.mark.slow
def test_a_study_killed_half_way_goes_on_to_the_same_table(path, alone, cli, tmp_path):
    flags = [f"--{name}={value}" for name, value in OPTIONS.items()]
    arguments = ["study", path, "-o", tmp_path, "--workers=1", *flags]
    program = [sys.executable, "-c", "from raterlens.cli.app import main; main()"]
    with subprocess.Popen([*program, *arguments], stderr=subprocess.DEVNULL) as running:
        wait_for_lines(tmp_path / "replicates.jsonl", 15)
        running.kill()
    with (tmp_path / "replicates.jsonl").open("a") as file:
        file.write('{"replicate": 39, "fi')
    result = cli(*arguments, "--json")
    assert "replicates already" in result.err
    found = pd.DataFrame(json.loads(result.out)["summary"])
    assert_frame_equal(found, alone.summary().reset_index(), check_exact=True)
    assert "'=shift" in (tmp_path / "summary.csv").read_text()
    assert (tmp_path / "estimates.png").stat().st_size > 10_000
    assert "(the true one is $\\x$)" in cli(*arguments).out
    assert "another scenario" in cli(*arguments, "--seed=6").err


@pytest.mark.slow
def test_two_workers_give_the_same_table_though_one_is_lost(path, alone, tmp_path):
    kept = tmp_path / "kept.jsonl"
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            rl.run_study, *read_study(path), workers=2, checkpoint=kept, **OPTIONS
        )
        wait_for_lines(kept, 3)
        os.kill(next(iter(get_reusable_executor(reuse=True)._processes)), signal.SIGKILL)
        assert not running.done()
        assert_frame_equal(running.result().summary(), alone.summary(), check_exact=True)
    get_reusable_executor(reuse=True).shutdown()


@pytest.mark.slow
def test_dask_gives_the_same_table_and_bootstrap_though_a_worker_is_lost(path, alone, tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        worker, kept = next(iter(client.run(os.getpid).values())), tmp_path / "kept.jsonl"
        address = {"scheduler": cluster.scheduler_address}
        running = pool.submit(
            rl.run_study, *read_study(path), checkpoint=kept, **address, **OPTIONS
        )
        wait_for_lines(kept, 3)
        os.kill(worker, signal.SIGKILL)
        assert not running.done()
        assert_frame_equal(running.result().summary(), alone.summary(), check_exact=True)

        model = rl.RocModel(dependence="independent")
        here, there = (
            rl.fit(model, three_levels(), "ml", starts=2, bootstrap=30, **place).summary()
            for place in ({}, address)
        )
        assert_frame_equal(here, there, check_exact=True)


@pytest.mark.slow
def test_failed_fits_are_counted_and_shown():
    scenario = rl.Scenario.from_accuracy(
        prevalence=0.4, sensitivity=0.9, specificity=0.9, subject_scale=0, subjects=80, raters=3
    )
    working = [scenario.model, rl.RocModel()]
    study = rl.run_study(scenario, working, replicates=3, workers=1, starts=2)
    assert study.summary().groupby("model")["failed"].max().to_dict() == {
        "gaussian": 3,
        "independent": 0,
    }
    assert study.failures["replicate"].tolist() == [0, 1, 2]
    assert "failed-fits" in codes(study)
    assert "3 of 3 fits of gaussian failed" in repr(study)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[design]", "[plan]", "has plan; it can have truth"),
        ("subjects = 200", "subjects = 0", "subjects is 0"),
        ("subjects = 200", "", "subjects is None"),
        ("raters = 5", 'raters = "10"', "raters is '10'; give a list"),
        ("raters = 5", "raters = 5\nlevels = 2", "levels is 2; give a list"),
        ("raters = 5", "raters = 5\nrater_covariates = {age = 3}", 'Covariate "age" is 3'),
        ("prevalence = 0.4", "prevalence = 1.4", "prevalence is"),
        ("prevalence = 0.4", "prevalence = ", "line 8"),
        ('[truth]\nname = "roc"', "[truth]", '[truth] needs a line such as name = "roc"'),
        ('"=shift"]', '"=shift"]\nsigma = 1', "[working.=shift] has sigma"),
    ],
)
def test_a_slip_in_the_file_is_named(old, new, message, cli, tmp_path):
    (tmp_path / "study.toml").write_text(FILE.replace(old, new))
    result = cli("study", tmp_path / "study.toml", "-o", tmp_path / "out")
    assert result.status == 2
    assert message in result.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["alfred"], "no file alfred, and the papers are albert"),
        (["albert", "--only", "table-9"], "table-1"),
        (["xie", "--method", "nuts"], "--method cannot go with a paper"),
    ],
)
def test_a_slip_in_the_flags_is_named(flags, message, cli):
    result = cli("study", *flags)
    assert result.status == 2
    assert message in result.err


def test_the_right_model_has_no_asymptotic_bias(path, cli, tmp_path):
    found = json.loads(cli("study", path, "--asymptotic", "--json", "-o", tmp_path).out)
    for model in found["models"]:
        assert model["log_likelihood"] == pytest.approx(found["true_log_likelihood"], abs=1e-7)
        assert_allclose([row["bias"] for row in model["limits"]], 0, atol=1e-4)


def test_unlike_models_are_not_compared_as_if_alike():
    matrix = [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]]
    three = rl.StagingModel(subject_effect="none", rater_effect="none")
    parameters = {"prevalence": [0.3, 0.3, 0.4], "misclassification": matrix}
    two = rl.RocModel(raters="common", dependence="independent")
    limits = rl.asymptotic_bias(rl.Scenario(three, parameters, raters=4), two).table
    assert limits["truth"].isna().all()
    verified = rl.Scenario(three, parameters, subjects=50, raters=4, verified=0.5)
    with pytest.raises(rl.InputError, match="ignores the verified subjects"):
        rl.run_study(verified, [three, rl.AgreementModel()])


def test_too_many_patterns_are_refused():
    model = rl.RocModel(raters="common")
    with pytest.raises(rl.InputError, match="9,765,625 patterns"):
        rl.asymptotic_bias(rl.Scenario(model, SCENARIO_A, raters=10), model)
