import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from raterlens.inference.convergence import mixing
from raterlens.models.labels.em import _iterate


@pytest.mark.parametrize("length", [51, 400])
def test_rhat_and_effective_sizes_are_those_of_arviz(length):
    noise = np.random.default_rng(0).standard_normal((4, length))
    draws = [lfilter([1], [1, -memory], noise) for memory in (-0.6, 0, 0.5, 0.95)]
    draws = np.array([*draws, noise.round(), noise + np.arange(4)[:, None], noise.cumsum(axis=1)])
    found = mixing(draws)
    assert_allclose(found.rhat, array_stats.rhat(draws))
    assert_allclose(found.bulk_ess, array_stats.ess(draws, method="bulk"))
    assert_allclose(found.tail_ess, array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))


def test_leaping_reaches_the_same_fixed_point_in_far_fewer_steps():
    def solve(leaping):
        steps = []

        def step(values):
            steps.append(values)
            return {"x": values["x"] ** [0.99, 0.5] * np.array([2.0, 3.0]) ** [0.01, 0.5]}

        def change(before, after):
            return np.abs(after["x"] - before["x"]).max()

        values, converged = _iterate(step, {"x": np.ones(2)}, change, 1e-9, 5000, leaping)
        assert converged
        assert_allclose(values["x"], [2, 3], rtol=1e-6)
        return len(steps)

    assert solve(True) < solve(False) / 5
