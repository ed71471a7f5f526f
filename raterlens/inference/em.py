"""Monte-Carlo EM over the random effects, or plain EM over the classes where there are none."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from raterlens.common.arrays import FloatArray
from raterlens.data.rearranging import take
from raterlens.inference.density import Density
from raterlens.inference.marginal import MOST_SIZE, step
from raterlens.inference.modes import at_limit, maximise

_XIE_SIZES = (50,) * 50 + (200,) * 30 + (1000,) * 120
_XIE_AVERAGED = 10
_MOST_ITERATIONS = 200
_LAST_TRIES = 6  # iterations with the most draws, or with useless weights
_MOST_DRAWS_WITH_CLASSES = 12_000  # in all: a small class can drift along a ridge without end
_MOST_PLAIN_ITERATIONS = 500
_TOLERANCE = 0.02  # standard errors: the root mean square of a step, and of its noise
_PLAIN_TOLERANCE = 1e-3  # log-likelihood still to gain


@dataclass(frozen=True)
class Run:
    """Each iteration's point (the first is the start), log-likelihood and number of draws."""

    points: FloatArray
    log_densities: list[float]
    sizes: list[int]
    estimate: FloatArray
    converged: bool


def monte_carlo_em(
    density: Density, start: FloatArray, schedule: str, rng: np.random.Generator
) -> Run:
    """Monte-Carlo EM from one start.

    The E-step weights fresh draws of the effects; the M-step takes two quasi-Newton steps.

    The adaptive schedule doubles the draws whenever a step is within twice its Monte-Carlo error
    (after Booth and Hobert 1999), and stops after three steps in a row under the tolerance.
    """
    points, log_densities, sizes = [start], [np.nan], [0]
    size, calm, last_tries = 64, 0, _LAST_TRIES
    for iteration in range(_MOST_ITERATIONS):
        size = _XIE_SIZES[iteration] if schedule == "xie" else size
        last = step(density, points[-1], size, rng, em=True)
        points.append(last.point)
        log_densities.append(last.log_density)
        sizes.append(size)
        moved = np.sqrt(2 * max(last.gain, 0) / len(last.noise))
        noise = np.sqrt((last.noise**2).mean())
        if schedule == "xie":  # its fixed sizes leave noise, so a calm step is one lost in it
            calm = calm + 1 if moved < max(_TOLERANCE, 4 * noise) else 0
            continue
        calm = calm + 1 if max(moved, noise) < _TOLERANCE else 0
        if size == MOST_SIZE or last.degenerate:
            last_tries -= 1
        if calm == 3 or not last_tries or at_limit(density.bound.space, last.point):
            break
        if density.bound.settings.multimodal and sum(sizes) > _MOST_DRAWS_WITH_CLASSES:
            break
        if moved < 2 * noise and noise > _TOLERANCE / 2:
            size = min(2 * size, MOST_SIZE)
    estimate = np.mean(points[-_XIE_AVERAGED if schedule == "xie" else -3 :], axis=0)
    return Run(np.array(points), log_densities, sizes, estimate, calm >= 3)


def plain_em(density: Density) -> Callable[[FloatArray], Run]:
    """EM with the class as the missing datum, as a function of the start.

    The M-step's objective is the model's own density on one subject of each pattern and known
    class, weighted by the expected number of such subjects.
    """
    bound = density.bound
    _, first, counts = np.unique(bound.patterns.pattern_of, return_index=True, return_counts=True)
    classes = len(bound.design.extremes)
    known = bound.rebind(take(bound.ratings, np.repeat(first, classes)), bound.refinement)
    ruled_out = np.tile(np.where(np.eye(classes), 0, -np.inf), (len(first), 1))
    # A copy in a class that the truth rules out gets no weight. Its density must still be finite.
    known.design, known.graph = replace(known.design, log_factors=ruled_out), bound.graph
    complete = Density(known, with_prior=False)

    def iterates(point: FloatArray) -> Iterator[tuple[FloatArray, float]]:
        for _ in range(_MOST_PLAIN_ITERATIONS + 1):
            by_subject, posterior = bound.evaluate(bound.from_free(point))
            yield point, by_subject.sum()
            expected = complete.weighted((counts[:, None] * posterior[..., 0]).ravel())
            point = max(point, maximise(expected, point).point, key=expected.log_density)

    def run(start: FloatArray) -> Run:
        points, log_densities, converged = [], [], False
        for point, log_density in iterates(start):
            points.append(point)
            log_densities.append(log_density)
            if converged := _has_converged(log_densities):
                break
        return Run(np.array(points), log_densities, [0] * len(points), points[-1], converged)

    return run


def _has_converged(log_densities: list[float]) -> bool:
    """Whether EM has converged, by Aitken's estimate of the log-likelihood still to gain."""
    if len(log_densities) < 3:
        return False
    before, gain = np.diff(log_densities[-3:])
    return bool(
        gain < 1e-8 or (gain < before and gain * before / (before - gain) < _PLAIN_TOLERANCE)
    )
