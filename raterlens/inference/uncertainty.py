"""What a fit knows of its parameters, and how that becomes an interval for any quantity."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from raterlens.data.arrays import FloatArray, Values
from raterlens.models.quantities import Quantity

PROBE = 1e-4


@dataclass(frozen=True)
class Knowledge:
    """Parameters at an optimum, as draws, or both.

    `draws` has leading axes (chain, draw), and holds the posterior or the bootstrap. `probes` has
    (2, direction): the optimum moved by plus and minus `PROBE` standard deviations along each
    principal axis of its covariance, which is all that the delta method needs.
    """

    optimum: Values | None = None
    draws: Values | None = None
    probes: Values | None = None

    def summarise(self, quantity: Quantity, ci_prob: float) -> dict[str, FloatArray]:
        """Flat columns `estimate`, `sd`, `lower` and `upper`; NaN where there is no interval."""
        tails = np.array([[(1 - ci_prob) / 2], [(1 + ci_prob) / 2]])
        if self.optimum is not None:
            estimate = quantity.compute(self.optimum).ravel()
            sd, lower, upper = np.full((3, len(estimate)), np.nan)
        if self.draws is not None:
            values = quantity.compute(self.draws)
            values = values.reshape(values.shape[0] * values.shape[1], -1)
            if self.optimum is None:
                estimate = values.mean(axis=0)
            sd, (lower, upper) = (
                values.std(axis=0, ddof=1),
                np.quantile(values, tails[:, 0], axis=0),
            )
        elif self.probes is not None:
            above, below = quantity.compute(self.probes).reshape(2, -1, len(estimate))
            sd = np.linalg.norm(above - below, axis=0) / (2 * PROBE)
            lower, upper = _normal_interval(quantity, estimate, ndtri(tails) * sd)
        return {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}

    def parameter_sets(self, most: int | None = None) -> Iterator[Values]:
        """The optimum, or else each draw, chain by chain; at `most` that many, evenly spread."""
        if self.optimum is not None:
            yield self.optimum
        elif self.draws is not None:
            places = list(np.ndindex(next(iter(self.draws.values())).shape[:2]))
            for place in places[:: -(-len(places) // (most or len(places)))]:
                yield {name: value[place] for name, value in self.draws.items()}


def _normal_interval(quantity: Quantity, estimate: FloatArray, reach: FloatArray) -> FloatArray:
    """Symmetric in the logit of a probability or the log of a variance, so it stays in range."""
    if quantity.support == "probability":
        estimate = estimate.clip(1e-15, 1 - 1e-15)
        return expit(logit(estimate) + reach / (estimate * (1 - estimate)))
    if quantity.support == "positive":
        return estimate * np.exp(reach / estimate)
    return estimate + reach
