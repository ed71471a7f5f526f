"""The PyMC block in a model's file is its definition: change that, and every method follows."""

import inspect
import textwrap
from threading import Lock

import pymc as pm
import pytest
from scipy import stats
from shared_studies import three_levels

import raterlens as rl
from raterlens.backend import evaluator as fallback
from raterlens.models.roc import model as roc
from raterlens.report.methods import _describe_prior

PRIOR = 'pm.HalfNormal("subject_scale", sd, dims="class")'
OPTIONS = {"nuts": {"draws": 200, "chains": 2, "starts": 1}, "map": {"starts": 2}}


@pytest.fixture
def edit(monkeypatch):
    """Change the text of Albert's block, as a contributor would."""

    def edit_(old, new):
        source, names = textwrap.dedent(inspect.getsource(rl.RocModel._define)), dict(vars(roc))
        assert source.count(old) == 1
        exec(source.replace(old, new), names)
        monkeypatch.setattr(rl.RocModel, "_define", names["_define"])

    return edit_


def scales(method, **options):
    fit = rl.fit(rl.RocModel(), three_levels(), method, **OPTIONS.get(method, options))
    return fit, fit.summary("subject_scale")["estimate"]


@pytest.mark.parametrize("method", OPTIONS)
def test_nuts_and_map_follow_a_prior_changed_in_the_block(edit, method):
    assert (scales(method)[1] < 0.5).all()  # the ratings were simulated with no subject effect
    edit(PRIOR, 'pm.Gamma("subject_scale", mu=2, sigma=0.01, dims="class")')
    fit, found = scales(method)
    assert list(found) == pytest.approx([2, 2], abs=0.03)
    assert "Gamma" in _describe_prior(fit.internals.bound.graph.model["subject_scale"])[0]
    if method == "nuts":  # and so do the diagnostics
        draws = fit.datatree["posterior"]["subject_scale"].to_numpy()
        expected = stats.gamma(40_000, scale=1 / 20_000).logpdf(draws).sum(axis=-1)
        assert fit.datatree["log_prior"]["subject_scale"].to_numpy() == pytest.approx(expected)


def test_maximum_likelihood_ignores_that_prior(edit):
    expected = scales("ml", starts=4)[0].log_likelihood
    edit(PRIOR, 'pm.Gamma("subject_scale", mu=2, sigma=0.01, dims="class")')
    assert scales("ml", starts=4)[0].log_likelihood == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_term_that_the_tape_does_not_know_is_followed_too(edit, monkeypatch):
    monkeypatch.setattr(fallback, "_first_failure", Lock())
    edit(PRIOR, f'{PRIOR}; pm.Potential("pull", -1e4 * pm.math.tanh(subject_scale - 1) ** 2)')
    with pytest.warns(RuntimeWarning, match="no instruction for Tanh"):
        assert list(scales("map")[1]) == pytest.approx([1, 1], abs=0.02)


def test_a_fit_inside_a_users_own_model_adds_nothing_to_it():
    with pm.Model("mine") as mine:
        assert len(scales("map")[1]) == 2
    assert not mine.named_vars
