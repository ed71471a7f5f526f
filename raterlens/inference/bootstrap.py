"""Refit to subjects drawn with replacement (Albert 2007), and raters too where they are random."""

from dataclasses import replace

import numpy as np

from raterlens.data.arrays import FloatArray, Values
from raterlens.data.notices import InputError, Notice
from raterlens.inference.density import Density
from raterlens.inference.marginal import maximise_marginal
from raterlens.inference.modes import Mode, climb_in_order, plausible
from raterlens.inference.outcome import Request
from raterlens.inference.progress import progress_bar
from raterlens.inference.variational import LowerBound

_MOST_MODES = 4
_FRESH_STARTS = 2
_ENOUGH = 200
_PRECISION = 0.15  # standard errors; it adds 1% to the spread of the replicates


def bootstrap(
    density: Density,
    best: FloatArray,
    modes: list[Mode],
    pinned: bool,
    request: Request,
    rng: np.random.Generator,
) -> tuple[Values | None, list[Notice]]:
    """The replicates' estimates, with leading axes (1, replicate)."""
    bound = density.bound
    starts = [best, *(mode.point for mode in plausible(modes)[1:_MOST_MODES])]
    rated = np.flatnonzero(bound.ratings._ratings_per_subject())
    points = []
    with progress_bar("Bootstrapping", request.bootstrap, request.progress) as report:
        for done in range(request.bootstrap):
            subjects = rng.choice(rated, len(rated))
            refit = _with_new_raters if bound.space.n_effects else _with_same_raters
            points.append(refit(density, subjects, starts, pinned, rng))
            report(done + 1)
    density.weights[:] = 1
    kept = np.array([point for point in points if point is not None])
    return bound.unpack(kept[None]) if len(kept) > 1 else None, _notices(len(kept), len(points))


def _with_same_raters(
    density: Density,
    subjects: np.ndarray,
    starts: list[FloatArray],
    pinned: bool,
    rng: np.random.Generator,
) -> FloatArray | None:
    """The best of several climbs, so that the spread includes the doubt between peaks."""
    density.weights[:] = np.bincount(subjects, minlength=len(density.weights))
    fresh = [density.point(density.bound.random_start(rng)) for _ in range(_FRESH_STARTS)]
    optima = [climb_in_order(density, start, pinned, 1e-10) for start in starts + fresh]
    return max(optima, key=lambda point: density(point)[0])


def _with_new_raters(
    density: Density,
    subjects: np.ndarray,
    starts: list[FloatArray],
    pinned: bool,
    rng: np.random.Generator,
) -> FloatArray | None:
    """A rater drawn twice counts as two. None if the replicate cannot be fitted."""
    bound, strata = density.bound, density.bound.rater_strata()
    raters = np.array([rng.choice(np.flatnonzero(strata == stratum)) for stratum in strata])
    ratings = bound.ratings._take(subjects)._take(raters, of="rater")
    ratings = replace(ratings, raters=bound.ratings.raters)
    try:
        replicate = bound.rebind(ratings, bound.refinement)
        replicate.design_notices("ml")
    except InputError:
        return None
    refitted = Density(replicate).aim(density.target)
    lower_bound, fixed = LowerBound(refitted, rng), bound.space.n_parameters
    optima = []
    for start in starts:
        values = bound.unpack(np.append(start[:fixed], np.zeros(bound.space.n_effects)))
        optima.append(climb_in_order(lower_bound, lower_bound.point(values), pinned, 1e-7))
    rough = max(optima, key=lambda point: lower_bound(point)[0])
    last, settled = maximise_marginal(refitted, rough[: bound.space.size], _PRECISION, rng)
    return last.point if settled else None


def _notices(kept: int, asked: int) -> list[Notice]:
    notices = []
    if kept < asked:
        message = (
            f"{asked - kept} of {asked} bootstrap replicates could not be fitted. That happens "
            "when a resample lacks one of a covariate's groups. The intervals come from the rest, "
            "and may be too narrow."
        )
        notices.append(Notice("failed-replicates", message))
    if kept < _ENOUGH:
        message = f"{kept} bootstrap replicates give only rough intervals. Albert (2007) used 800."
        notices.append(Notice("few-replicates", message))
    return notices
