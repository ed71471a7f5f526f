"""Run a bootstrap's replicates, on threads or on a cluster."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from raterlens.common.arrays import IntArray, Values
from raterlens.common.notices import Notice
from raterlens.common.progress import progress_bar
from raterlens.common.workers import on_threads, on_workers
from raterlens.models.core.bound import BoundModel
from raterlens.results.estimates import Request

_ENOUGH = 200
_PARCEL = 20  # replicates sent to a cluster's worker at once


# Fits one replicate, or gives None if it cannot. It must be fit to pickle.
type Refit = Callable[[np.random.Generator], Values | None]


def resampled_subjects(bound: BoundModel, rng: np.random.Generator) -> IntArray:
    """Draw subjects, or whole clusters, with replacement. Each population keeps its size."""
    rated, codes = np.flatnonzero(bound.informative), bound.ratings.codes
    populations = (
        codes.population.codes[rated]
        if "population" in bound.coords and codes.population
        else 0 * rated
    )
    units = codes.cluster.codes[rated] if codes.cluster else rated
    _, first, unit = np.unique(units, return_index=True, return_inverse=True)
    home = populations[first] if (populations[first][unit] == populations).all() else 0 * first
    groups = (np.flatnonzero(home == g) for g in np.unique(home))
    drawn = np.concatenate([rng.choice(members, len(members)) for members in groups])
    return np.repeat(rated, np.bincount(drawn, minlength=len(first))[unit])


def bootstrap(refit: Refit, request: Request, threads: bool) -> tuple[Values | None, list[Notice]]:
    """The replicates' estimates, with leading axes (1, replicate)."""
    found = {}
    with progress_bar("Bootstrapping", request.bootstrap, request.progress) as report:
        for number, values in _run(refit, request, threads):
            found[number] = values
            report(len(found))
    kept = [values for _, values in sorted(found.items()) if values]
    notices = _replicate_notices(len(kept), len(found))
    if len(kept) < 2:
        return None, notices
    return {name: np.stack([values[name] for values in kept])[None] for name in kept[0]}, notices


def _run(refit: Refit, request: Request, threads: bool) -> Iterator[tuple[int, Values | None]]:
    numbers, one = range(request.bootstrap), partial(_replicate, refit, request.seed)
    if request.scheduler is None:
        yield from enumerate((on_threads if threads else map)(one, numbers))
        return
    parcels = [numbers[first : first + _PARCEL] for first in numbers[::_PARCEL]]
    for position, found in on_workers(partial(_parcel, one), parcels, None, request.scheduler):
        yield from zip(parcels[position], found, strict=True)


def _replicate(refit: Refit, seed: int, number: int) -> Values | None:
    """The result depends only on the seed and the replicate's number, wherever it runs."""
    return refit(np.random.default_rng([seed + 1, number]))


def _parcel(one: Callable[[int], Values | None], numbers: range) -> list[Values | None]:
    with threadpool_limits(1):
        return [one(number) for number in numbers]


def _replicate_notices(kept: int, asked: int) -> list[Notice]:
    notices = []
    if kept < asked:
        message = (
            f"{asked - kept} of {asked} bootstrap replicates could not be fitted. That happens "
            "when a resample lacks one of a covariate's groups, or its fit does not converge. The "
            "intervals come from the rest, and may be too narrow."
        )
        notices.append(Notice("failed-replicates", message))
    if kept < _ENOUGH:
        message = f"{kept} bootstrap replicates give only rough intervals. Albert (2007) used 800."
        notices.append(Notice("few-replicates", message))
    return notices
