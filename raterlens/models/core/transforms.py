"""Probabilities as logits for the sampler, and as probits for the likelihood."""

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from raterlens.common.arrays import FloatArray, Tensor

NEARLY_ZERO = 1e-13  # stands for a fixed 0, whose log the likelihood could not take


class StickBreaking(Transform):
    """Logit k gives the share that probability k takes of what those before it left.

    In these coordinates a Dirichlet's parts are independent, and each has a boundary of its own,
    which the optimiser needs. PyMC's own simplex transform has neither property.
    """

    name = "sticks"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value[..., :-1]) - pt.log(_tail_sums(value))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        left = pt.cumprod(pt.sigmoid(-value), axis=-1)
        taken = pt.sigmoid(value)
        parts = [taken[..., :1], taken[..., 1:] * left[..., :-1], left[..., -1:]]
        return pt.concatenate(parts, axis=-1)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self.backward(value)).sum(axis=-1)


class PartlyFixed(Transform):
    """A transform under which some entries keep known values, whatever their coordinates.

    Those coordinates are idle, and standard normal so that the sampler is at ease with them.
    `values` is NaN where the variable is free. A vector of shares is fixed whole.
    """

    def __init__(self, inner: Transform, values: FloatArray) -> None:
        self.inner, self.name, self.ndim_supp = inner, inner.name, inner.ndim_supp
        self.values = np.nan_to_num(values).clip(NEARLY_ZERO, 1 - NEARLY_ZERO)
        self.idle = np.isfinite(values[..., :1] if inner.ndim_supp else values)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.where(self.idle, 0.0, self.inner.forward(value, *inputs))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.where(self.idle, self.values, self.inner.backward(value, *inputs))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        free = self.inner.log_jac_det(value, *inputs)
        if self.ndim_supp:
            return pt.where(self.idle[..., 0], -(value**2).sum(axis=-1) / 2, free)
        return pt.where(self.idle, -(value**2) / 2, free)


def shares(fixed: FloatArray) -> Transform:
    """A Dirichlet's transform. `fixed` has the second of two shares if it is known, else NaN."""
    if np.isnan(fixed).all():
        return StickBreaking()
    return PartlyFixed(StickBreaking(), np.stack([1 - fixed, fixed], axis=-1))


def probits(probabilities: Tensor) -> Tensor:
    """Phi^-1 of the first K - 1 cumulative sums on the last axis, each from its smaller tail."""
    below, above = pt.cumsum(probabilities[..., :-1], axis=-1), _tail_sums(probabilities)
    lower = below < above
    distance = pt.erfcinv(2 * pt.where(lower, below, above) + 1e-300)  # finite for an empty level
    return distance * pt.where(lower, -np.sqrt(2), np.sqrt(2))


def _tail_sums(probabilities: Tensor) -> Tensor:
    """For each level but the last, the sum of those above it."""
    return pt.cumsum(probabilities[..., :0:-1], axis=-1)[..., ::-1]
