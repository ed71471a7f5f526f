"""What a model offers if its EM steps have a closed form."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from raterlens.common.arrays import FloatArray, Values


class EmResult(NamedTuple):
    values: Values
    log_density: float
    converged: bool


class ConjugateEm(ABC):
    """A start is each pattern's probability of each class."""

    @abstractmethod
    def starts(self, count: int | None, rng: np.random.Generator) -> list[FloatArray]:
        """So many, or as many as the model needs."""

    @abstractmethod
    def run(
        self, start: FloatArray, with_prior: bool, weights: FloatArray | None = None
    ) -> EmResult:
        """To convergence. `weights` give each pattern another number of subjects."""

    @abstractmethod
    def draws_about(self, mode: Values, rng: np.random.Generator) -> Values | None:
        """Posterior draws by (1, draw), from a short chain that starts there; None if too large."""
