"""A mixture of two normals with mean 0 and variance 1."""

from typing import NamedTuple

import numpy as np

from raterlens.common.arrays import FloatArray, Tensor

_FIRST = np.array([1.0, 0.0])


class Components(NamedTuple):
    """A mixture's normals by (..., component). Their `spread` has a last axis of length 1."""

    weights: Tensor
    means: Tensor
    spread: Tensor


NORMAL = Components(np.ones(1), np.zeros(1), np.ones(1))


def components(mixture: Tensor | None) -> Components:
    """The normals of a mixture given as (weight of the lower, sd of each). None is one normal."""
    if mixture is None:
        return NORMAL
    weight, spread = mixture[..., 0][..., None], mixture[..., 1][..., None]
    distance = ((1 - spread**2) / (weight * (1 - weight))) ** 0.5
    weights = weight * _FIRST + (1 - weight) * (1 - _FIRST)
    return Components(weights, (weight - _FIRST) * distance, spread)


def density(mixture: Tensor | None, points: FloatArray) -> FloatArray:
    """The mixture's density, by (..., point)."""
    weights, means, spread = (x[..., None, :] for x in components(mixture))
    scores = (points[:, None] - means) / spread
    return (weights * np.exp(-(scores**2) / 2) / spread).sum(axis=-1) / np.sqrt(2 * np.pi)


def draw(mixture: Tensor | None, size: int, rng: np.random.Generator) -> Tensor:
    weights, means, spread = components(mixture)
    return rng.choice(means, size, p=weights) + spread * rng.standard_normal(size)
