"""What the fast and the slow way of evaluating a log density have in common."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from threading import Lock
from typing import Self

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray, Tensor
from raterlens.common.interrupts import raise_if_interrupted
from raterlens.common.options import current_flags
from raterlens.common.progress import tell

type Inputs = Mapping[Tensor, tuple[int, ...]]  # the inputs of a graph, with their shapes
NO_NOISE = np.zeros((0, 0))
LBFGS_MEMORY, MOST_STEPS = 30, 3000
FLAT_GRADIENT = 1e-5
# Where rounding ends the line search, a gradient this small still counts as convergence.
STALLED_GRADIENT = 1e-2
LOG_SD_RANGE = -30.0, 5.0
_first_failure = Lock()  # taken by whoever reports it, and never released


@dataclass(frozen=True)
class DensityGraph:
    """A log density: the kernel's log-likelihood of each pattern, weighted, plus the `addends`."""

    inputs: Inputs  # a point holds them end to end
    terms: Sequence[Tensor]  # the kernel's first six arguments
    addends: Sequence[Tensor]
    data: Sequence[np.ndarray]  # the kernel's other arguments, up to the weights
    kernel: str = "general"


class Evaluator(ABC):
    """A log density as a function of one vector."""

    @abstractmethod
    def evaluate(self, points: FloatArray, threads: int = 0) -> tuple[FloatArray, FloatArray]:
        """The log density and gradient at each row; minus infinity and 0 where it is not finite."""

    @abstractmethod
    def weighted(self, weights: FloatArray) -> Self:
        """An evaluator of the same density, with another weight for each pattern."""

    @abstractmethod
    def maximise(
        self, point: FloatArray, kinds: IntArray, noise: FloatArray, tolerance: float
    ) -> bool:
        """Run L-BFGS from `point`, which it overwrites, and return whether it converged.

        `kinds` are those of `coordinates.py`. With `noise`, the objective is the `lower_bound`.
        """

    def lower_bound(self, point: FloatArray, noise: FloatArray) -> tuple[float, FloatArray]:
        """The evidence lower bound under independent normal random effects, and its gradient.

        The effects are the density's last coordinates, and `noise` holds standard normal draws of
        them by (draw, effect). `point` has their means in their place, then the logs of their
        standard deviations. With `NO_NOISE` this is the log density itself.
        """
        if not noise.size:
            values, gradients = self.evaluate(point[None])
            return float(values[0]), gradients[0]
        effects = noise.shape[1]
        log_sd = point[-effects:].clip(*LOG_SD_RANGE)
        points, moves = np.tile(point[:-effects], (len(noise), 1)), noise * np.exp(log_sd)
        points[:, -effects:] += moves
        values, gradients = self.evaluate(points)
        entropy = (log_sd + (np.log(2 * np.pi) + 1) / 2).sum()
        by_log_sd = 1 + (gradients[:, -effects:] * moves).mean(axis=0)
        return float(values.mean() + entropy), np.append(gradients.mean(axis=0), by_log_sd)


def report_fallback(part: str, error: BaseException) -> None:
    raise_if_interrupted(error)
    if not _first_failure.acquire(blocking=False):
        return
    message = (
        f"raterlens could not use {part} ({type(error).__name__}: {error}). It goes on by a slower "
        "route, which gives the same answers. The usual cause is a new release of PyMC, PyTensor, "
        "Numba or nutpie."
    )
    if current_flags():
        tell(message, True)
    else:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
