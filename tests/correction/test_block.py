"""The second stage's block, and the sampler that stands in for NUTS on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import expit, softmax

from raterlens.correction import block
from validation import second_stage


def regression(rng, classes=3, kinds=12):
    features = {
        name: sparse.csr_array(rng.normal(size=(kinds * classes, size)))
        for name, size in (("look_alikes", classes), ("dissent", 1), ("rater", 2))
    }
    counts = rng.multinomial(rng.integers(1, 5, kinds), np.full(classes, 1 / classes))
    return block.Verified(counts, rng.normal(size=(1, kinds, classes)), features)


def test_the_samplers_density_is_the_blocks():
    rng = np.random.default_rng(0)
    model = block.true_classes(verified := regression(rng), 0.7)
    sd = 0.7 * np.repeat([block.SCALES[name] for name in verified.features], [3, 1, 2])
    posterior, points = block._Posterior(verified, 4 * sd), rng.normal(size=(6, 3))
    logp = model.compile_logp(mode="FAST_COMPILE")
    usual = (zip(verified.features, np.split(x / 4, [3, 4]), strict=True) for x in points.T)
    theirs = [logp(dict(own, surprise=1)) for own in usual]
    assert_allclose(np.diff(posterior.log_density(points, posterior.typical)), np.diff(theirs))


def test_each_draw_is_of_the_posterior_given_its_own_set():
    """Thirty healthy subjects make a skewed posterior, which a grid gives exactly."""
    offsets, grid = np.array([-4.0, 0.0]), np.linspace(-80, 20, 20_001)
    prior = block.SURPRISE_CHANCES @ stats.norm.pdf(grid, 0, block.SURPRISES[:, None])
    expected = np.stack([0 * offsets, offsets], axis=-1)[:, None]
    verified = block.Verified(
        np.array([[30, 0]]), expected, {"look_alikes": sparse.csr_array([[0.0], [1.0]])}
    )
    set_of = np.repeat([0, 1], 20_000)
    (draws,) = block.draw_coefficients(verified, 1.0, set_of, np.random.default_rng(0))
    for number, offset in enumerate(offsets):
        exact = softmax(np.log(prior) + 30 * np.log(expit(-offset - grid))).cumsum()
        ends = np.quantile(draws[set_of == number], shares := [0.025, 0.5, 0.975])
        assert_allclose(np.interp(ends, grid, exact), shares, atol=0.01)


@pytest.mark.slow
def test_coefficients_and_counted_figures_rank_uniformly():
    trial = second_stage.TRIALS["`tests`, 50 at random"]
    assert not second_stage.strays([*map(trial, range(150))]).any()
