"""Albert's bootstrap: refit to subjects drawn with replacement."""

import numpy as np

from raterlens.data.arrays import FloatArray
from raterlens.data.notices import Notice
from raterlens.inference.density import Density
from raterlens.inference.modes import Mode, climb_in_order, plausible
from raterlens.inference.progress import progress_bar

_MOST_STARTS = 4
_ENOUGH = 200


def bootstrap_points(
    density: Density,
    modes: list[Mode],
    pinned: bool,
    replicates: int,
    rng: np.random.Generator,
    progress: bool,
) -> FloatArray:
    """The optimum of each replicate, by (replicate, free coordinate).

    A replicate climbs from each of the leading plausible modes and keeps the best, so that the
    spread includes the doubt about which mode is right.
    """
    starts = [mode.point for mode in plausible(modes)[:_MOST_STARTS]]
    rated = np.flatnonzero(density.bound.ratings._ratings_per_subject())
    points = []
    with progress_bar("Bootstrapping", replicates, progress) as report:
        for done in range(replicates):
            drawn = rng.choice(rated, len(rated))
            density.weights[:] = np.bincount(drawn, minlength=len(density.weights))
            optima = [climb_in_order(density, start, pinned, 1e-10) for start in starts]
            points.append(max(optima, key=lambda point: density(point)[0]))
            report(done + 1)
    density.weights[:] = 1
    return np.array(points)


def bootstrap_notices(replicates: int) -> list[Notice]:
    if replicates >= _ENOUGH:
        return []
    message = (
        f"{replicates} bootstrap replicates give only rough intervals. Albert (2007) used 800."
    )
    return [Notice("few-replicates", message)]
