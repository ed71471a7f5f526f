"""With the fast back end broken on purpose, every method gives the same answer."""

import json
import subprocess
import sys
from threading import Lock

import pytest
from numpy.testing import assert_allclose
from shared_studies import SMALL_MODELS, codes, three_levels, two_groups

import raterlens as rl
from raterlens.backend import evaluator as fallback
from raterlens.backend import fast, nutpie_adapter, tape

ROC = SMALL_MODELS["roc"]
slow = pytest.mark.slow


@pytest.fixture
def broken(monkeypatch):
    def break_(owner, name):
        def fail(*arguments, **options):
            raise TypeError("changed by a new release")

        monkeypatch.setattr(fallback, "_first_failure", Lock())
        monkeypatch.setattr(owner, name, fail)

    return break_


def fit_with_one_warning(*arguments, **options):
    with pytest.warns(RuntimeWarning, match="changed by a new release.*slower route") as caught:
        fit = rl.fit(*arguments, **options)
        fit.summary(), fit.subjects()
    assert sum(warning.category is RuntimeWarning for warning in caught) == 1
    return fit


@pytest.mark.parametrize(
    ("model", "method", "options"),
    [
        (ROC, "map", {}),
        pytest.param(ROC, "ml", {"bootstrap": 3}, marks=slow),
        pytest.param(ROC, "mcem", {}, marks=pytest.mark.validation),
        pytest.param(rl.RocModel(dependence="combined"), "map", {}, marks=slow),
        pytest.param(SMALL_MODELS["experts"], "ml", {}, marks=slow),
        pytest.param(SMALL_MODELS["staging"], "map", {}, marks=slow),
        pytest.param(SMALL_MODELS["agreement"], "map", {}, marks=pytest.mark.validation),
        pytest.param(SMALL_MODELS["agreement"], "mcem", {}, marks=pytest.mark.validation),
    ],
    ids=str,
)
def test_without_the_tape_the_optimum_is_the_same(broken, model, method, options):
    ratings = three_levels() if model in (ROC, SMALL_MODELS["agreement"]) else two_groups()
    expected = rl.fit(model, ratings, method, starts=2, **options)
    broken(tape.Tape, "_trace")
    fit = fit_with_one_warning(model, ratings, method, starts=2, **options)
    exact = ["estimate", "sd"] if fit.internals.estimates.draws else slice(None)  # else by NUTS
    assert_allclose(fit.summary().loc[:, exact], expected.summary().loc[:, exact], atol=1e-3)
    assert_allclose(fit.subjects(), expected.subjects(), atol=1e-3)
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)
    assert codes(fit) == codes(expected)


@slow
@pytest.mark.slow
def test_without_the_tape_the_posterior_is_the_same(broken):
    """So long a run also passes from PyTensor's Python mode to its compiled one."""
    expected = rl.fit(ROC, three_levels(), starts=2).summary()
    broken(tape.Tape, "_trace")
    fit = fit_with_one_warning(ROC, three_levels(), starts=2, draws=500)
    assert codes(fit) == []
    # Four Monte-Carlo errors, at the 400 effective draws that a fit without warnings has.
    assert ((fit.summary() - expected)["estimate"].abs() < 4 * expected["sd"] / 400**0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("part", ["CompiledPyMCModel", "read_raw_trace"])
def test_without_nutpies_private_interface_the_very_draws_are_the_same(broken, part):
    options = {"draws": 50, "chains": 2, "starts": 2}
    expected = rl.fit(ROC, two_groups(), **options)
    broken(nutpie_adapter, part)
    fit = fit_with_one_warning(ROC, two_groups(), **options)
    assert fit.datatree["posterior"].equals(expected.datatree["posterior"])
    assert fit.datatree["sample_stats"].equals(expected.datatree["sample_stats"])


@pytest.mark.slow
def test_the_command_survives_private_names_that_are_gone_before_it_starts(cli, tmp_path):
    two_groups().to_long().to_csv(tmp_path / "study.csv", index=False)
    arguments = ["roc", str(tmp_path / "study.csv"), "--method", "map", "--starts", "2", "--json"]
    code = """
import sys, pymc, pytensor.link.numba.cache as cache
del cache.CACHED_SRC_FUNCTIONS
sys.modules["raterlens.backend.linking"] = None
from raterlens.cli.app import main
main()
"""
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("slower route") == 1
    found, expected = (
        [row["estimate"] for row in json.loads(text)["estimates"]]
        for text in (done.stdout, cli(*arguments).out)
    )
    assert_allclose(found, expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("tape_works", [True, False])
def test_an_optimiser_that_runs_out_of_steps_says_so(broken, monkeypatch, tape_works):
    assert "not-converged" not in codes(rl.fit(ROC, two_groups(), "map", starts=2))
    monkeypatch.setattr(fast, "MOST_STEPS", 1)
    monkeypatch.setattr("raterlens.backend.slow.MOST_STEPS", 1)
    if not tape_works:
        broken(tape.Tape, "_trace")
    fit = (rl.fit if tape_works else fit_with_one_warning)(ROC, two_groups(), "map", starts=2)
    assert "not-converged" in codes(fit)
