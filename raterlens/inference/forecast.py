"""Guess how long a fit will take: the time of one gradient, times the number that it will need.

The numbers of gradients are typical ones, and `benchmarks/costs.py` sets the guesses beside real
times. They decide what the user is told, and nothing else.
"""

from dataclasses import replace
from statistics import median
from time import perf_counter

import numpy as np

from raterlens.common.notices import counted
from raterlens.common.options import option
from raterlens.common.workers import cores
from raterlens.inference.density import Density
from raterlens.inference.modes import most_starts
from raterlens.models.core.bound import BoundModel
from raterlens.results.estimates import Request

_LONG = 60  # seconds
_REBINDING = 0.15  # seconds that a replicate with random raters spends outside the gradients


def long_wait(density: Density, request: Request) -> str | None:
    """What to tell the user before a fit that will take long."""
    if (seconds := expected_seconds(density, request)) < _LONG:
        return None
    message = f"This fit may take about {duration(seconds)}. Ctrl-C stops it."
    quicker = replace(request, method="map" if request.method == "nuts" else "ml", bootstrap=0)
    if (less := expected_seconds(density, quicker)) < seconds / 3:
        how = f"{option('method', quicker.method)}" + (
            " without the bootstrap" if request.bootstrap else ""
        )
        wait = f"about {duration(less)}" if less > _LONG else "under a minute"
        message += f" For a first look, {how} should take {wait}."
    return message


def expected_seconds(density: Density, request: Request) -> float:
    bound, rng, seconds = density.bound, np.random.default_rng(0), []
    for _ in range(3):
        point = density.point(bound.random_start(rng))
        start, _ = perf_counter(), density(point)
        seconds.append(perf_counter() - start)
    busy = min(cores(), request.chains) if request.method == "nuts" else cores()
    rebinding = _REBINDING * _replicates(request) if bound.space.n_effects else 0
    return (median(seconds) * _gradients(bound, request) + rebinding) / busy


def duration(seconds: float) -> str:
    unit, name = (3600, "hour") if seconds > 5400 else (60, "minute")
    unit, name = (1, "second") if seconds < 55 else (unit, name)
    return counted(max(round(float(f"{seconds / unit:.2g}")), 1), name)


def _gradients(bound: BoundModel, request: Request) -> float:
    space = bound.space
    if not space.n_effects:
        one_start = min(30 + space.n_parameters, 800)
        search = one_start * (request.starts or min(most_starts(bound), 60))
        replicate = 4 * one_start
    elif bound.settings.multimodal:
        search, replicate = 25_000 + 500 * space.n_parameters, 4000
    else:
        search, replicate = 3000 + 128 * space.n_parameters + 8 * space.size, 500 + 3 * space.size

    if request.method == "nuts":
        steps = 40 if len(bound.coords.get("class", ())) > 2 else 20  # reruns included
        search = 0 if bound.settings.rests_on_priors else search
        return (
            search + request.chains * (500 + (request.draws or bound.settings.first_draws)) * steps
        )
    em = 0 if request.method != "mcem" else 1e6 if request.schedule == "xie" else 20_000
    return search + em + replicate * _replicates(request)


def _replicates(request: Request) -> int:
    """How many bootstrap replicates run on this machine."""
    return request.bootstrap if request.scheduler is None else 0
