"""Maximise from many starts, keep the distinct optima, and say when plausible ones disagree."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from raterlens.backend.coordinates import LARGEST_SCALE, AngularCoordinates
from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.common.notices import InputError, Notice, counted
from raterlens.common.options import option
from raterlens.common.progress import progress_bar
from raterlens.common.workers import on_threads
from raterlens.data.concordance import panels
from raterlens.inference.density import Objective
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.graph import Space

_LOG_LIMIT = np.log(LARGEST_SCALE - 1)
_NEAR_BOUNDARY = 0.002  # as an angle or a scale; a share of 4e-6

# A peak within this log density of the best is plausible: a likelihood ratio of about 150.
PLAUSIBLE = 5.0
_BATCH = 40
_LEAST_STARTS, _MOST_STARTS = 4, 240
_LEAST_AMONG_PEAKS, _OFTEN = 120, 5
_MOST_WORK = 3e6  # the cost of one gradient from every start
_MOST_PANELS = 4  # with more, the starts cannot try each way of turning their classes
# Looking around: from how many peaks, the range of a move's sd, and how far out a start may be.
_HOMES, _HOP, _FARTHEST = 4, (0.3, 1.5), 4.0
SAME_VALUE = 0.01
_QUICK = 1e-10


class Maximum(NamedTuple):
    point: FloatArray
    converged: bool


def maximise(objective: Objective, start: FloatArray, tolerance: float = 1e-12) -> Maximum:
    """Where L-BFGS gets to from `start`. `tolerance` is on the relative gain of a step."""
    coordinates = AngularCoordinates.of(objective.bound.space.coordinates)
    angular, angles, scales = coordinates.from_free(start), coordinates.angles, coordinates.scales
    # At the very edge there is no slope to follow, even where the optimum is inside.
    margin = 10 * _NEAR_BOUNDARY
    angular[angles] = angular[angles].clip(margin, np.pi / 2 - margin)
    angular[scales] = angular[scales].clip(margin, LARGEST_SCALE - 1)
    converged = objective.evaluator.maximise(
        angular, coordinates.kinds, objective.noise, max(tolerance, objective.tolerance)
    )
    return Maximum(coordinates.to_free(angular)[0], converged)


def maximise_in_order(
    objective: Objective, start: FloatArray, keep_labels: bool, tolerance: float = 1e-13
) -> Maximum:
    """Maximise, then put the classes in order unless asked to `keep_labels`.

    The priors differ by class, so a relabelled point is maximised once more.
    """
    bound, (point, converged) = objective.bound, maximise(objective, start, tolerance)
    for again in (True, False):
        if keep_labels or bound.in_order(values := objective.values(point)):
            break
        point = objective.point(bound.relabel(values))
        if again:
            point, converged = maximise(objective, point, tolerance)
    return Maximum(point, converged)


def on_boundary(space: Space, free: FloatArray, margin: float = _NEAR_BOUNDARY) -> BoolArray:
    """Which coordinates have reached the edge of their range."""
    near = np.log(margin)
    share = (space.coordinates == "logit") & (np.abs(free) > -2 * near)
    return (share & ~space.idle) | (
        (space.coordinates == "log") & ((free < near) | (free > _LOG_LIMIT))
    )


def at_limit(space: Space, free: FloatArray) -> bool:
    """Whether a scale has run as far as it may."""
    return bool((free[space.coordinates == "log"] > _LOG_LIMIT).any())


@dataclass(frozen=True)
class Mode:
    values: Values
    log_density: float
    starts: int  # how many led here
    answers: Values
    converged: bool = True
    point: FloatArray = field(default_factory=lambda: np.zeros(0))  # if L-BFGS found it


def find_modes(
    objective: Objective,
    keep_labels: bool,
    starts: int | None,
    rng: np.random.Generator,
    progress: bool,
    thorough: bool = False,
) -> list[Mode]:
    """The distinct optima, best first.

    The model's planned starts come first, and make up at most half. Without a number of `starts`,
    batches run until the best has been reached often and few starts still find something new; a
    large study gets fewer. `keep_labels` keeps the classes as the priors name them. A `thorough`
    search then also looks around the best peaks, if several are plausible.
    """
    bound = objective.bound
    most = starts or most_starts(bound)

    def reached(start: FloatArray) -> Mode:
        return _mode_at(objective, maximise_in_order(objective, start, keep_labels, _QUICK), 1)

    found: list[Mode] = []
    with progress_bar("Searching from many starts", starts, progress) as report:
        for first in range(0, most, _BATCH):
            size = min(_BATCH, most - first)
            planned = (
                []
                if first
                else bound.functions.planned_starts(bound, rng, not starts)[: (size + 1) // 2]
            )
            chance = [bound.random_start(rng) for _ in range(size - len(planned))]
            batch = [objective.point(values) for values in planned + chance]
            for done, mode in enumerate(on_threads(reached, batch), first + 1):
                found = _absorb(bound, found, mode, SAME_VALUE)
                report(done)
            if not starts and _searched_enough(found, bound.settings.narrow_peaks):
                break
        if thorough and not starts and found and len(plausible(found)) > 1:
            found = _look_around(bound, found, reached, most, rng)
    if not found:
        raise InputError("The likelihood is not finite at any start. Check the priors.")

    def polished(mode: Mode) -> Mode:
        better = _mode_at(
            objective, maximise_in_order(objective, mode.point, keep_labels), mode.starts
        )
        if better.log_density >= mode.log_density:
            return better
        return replace(mode, converged=mode.converged or better.converged)

    return merged(bound, list(on_threads(polished, found)), SAME_VALUE)


def _look_around(
    bound: BoundModel,
    found: list[Mode],
    reached: Callable[[FloatArray], Mode],
    most: int,
    rng: np.random.Generator,
) -> list[Mode]:
    """Start again near the best peaks, until that has long found none higher (basin hopping).

    A narrow peak on the boundary is far easier to reach from its neighbours than from afar.
    """
    fruitless = 0
    for _ in range(0, 2 * most, _BATCH):
        best = found[0].log_density
        homes = [found[i % min(len(found), _HOMES)] for i in range(min(_BATCH, most))]
        moves = rng.standard_normal((len(homes), bound.space.size))
        moves *= rng.uniform(*_HOP, (len(homes), 1))
        starts = np.array([home.point for home in homes]).clip(-_FARTHEST, _FARTHEST) + moves
        for home, mode in zip(homes, on_threads(reached, list(starts)), strict=True):
            if abs(mode.log_density - home.log_density) > SAME_VALUE:  # a return proves nothing
                found = _absorb(bound, found, mode, SAME_VALUE)
        fruitless = 0 if found[0].log_density > best + SAME_VALUE else fruitless + len(homes)
        if fruitless >= most * 2 // 3:
            break
    return found


def most_starts(bound: BoundModel) -> int:
    return int(np.clip(_MOST_WORK / bound.gradient_cost, _LEAST_STARTS, _MOST_STARTS))


def merged(bound: BoundModel, modes: list[Mode], tolerance: float) -> list[Mode]:
    """The distinct modes, best first. Those within `tolerance` that give one answer are merged."""
    distinct: list[Mode] = []
    for mode in modes:
        distinct = _absorb(bound, distinct, mode, tolerance)
    return distinct


def plausible(modes: list[Mode]) -> list[Mode]:
    return [mode for mode in modes if mode.log_density > modes[0].log_density - PLAUSIBLE]


def disagree(bound: BoundModel, first: Values, second: Values, strictness: float = 1) -> bool:
    """Whether two sets of headline quantities differ by enough to matter."""
    return any(
        np.abs(first[name] - second[name]).max() * strictness > matters
        for name, matters in bound.settings.headline.items()
    )


def mode_notices(
    bound: BoundModel, modes: list[Mode], measure: str, posterior: Values | None = None
) -> list[Notice]:
    """Warn of rival peaks or a thin search. `measure` names heights; `posterior` is nuts's mean."""
    rivals: list[Mode] = []
    for mode in plausible(modes):
        if all(disagree(bound, mode.answers, rival.answers) for rival in rivals):
            rivals.append(mode)
    notices, words = [], bound.functions.in_words
    if len(rivals) > 1:
        shown = "; ".join(
            f"{words(mode.answers)} ({measure} {mode.log_density:.1f})" for mode in rivals[:4]
        )
        more = f"; and {len(rivals) - 4} more" if len(rivals) > 4 else ""
        if len({words(mode.answers) for mode in rivals[:4]}) < len(rivals[:4]):
            more += ". Answers with the same figures here differ in individual raters' accuracy"
        reported = (
            "The estimates describe the first. Intervals reach to those that fit nearly as well."
            if posterior is None
            else (
                f"The estimates ({words(posterior)}) are an average over the possible "
                "answers, with weights that depend on the priors."
            )
        )
        message = (
            f"At least {len(rivals)} quite different answers fit these ratings almost equally "
            f"well. They are: {shown}{more}. "
            f"{reported} The ratings alone do not settle it; a few verified subjects would."
        )
        notices.append(Notice("multiple-modes", message))
    total = sum(mode.starts for mode in modes)
    seldom = modes[0].starts == 1 or (len(modes) > 1 and modes[0].starts < _OFTEN)
    apart = len(np.unique(panels(bound.ratings)[0])) if len(modes) > 1 else 1
    if posterior is None and bound.settings.multimodal and (seldom or apart > _MOST_PANELS):
        cause = (
            f"only {modes[0].starts} of {counted(total, 'start')} reached the best solution"
            if seldom
            else f"{apart:,} groups of raters share no subject, which makes for many local maxima"
        )
        message = (
            f"The search may be incomplete: {cause}, so a better one may exist. Try "
            f"more, such as {option('starts', max(4 * total, _BATCH))}."
        )
        notices.append(Notice("few-starts", message))
    return notices


def _log_density(mode: Mode) -> float:
    return mode.log_density


def _mode_at(objective: Objective, maximum: Maximum, starts: int) -> Mode:
    point, converged = maximum
    values = objective.values(point)
    answers = objective.bound.answers(values)
    return Mode(values, objective.log_density(point), starts, answers, converged, point)


def _absorb(bound: BoundModel, modes: list[Mode], new: Mode, tolerance: float) -> list[Mode]:
    if not np.isfinite(new.log_density):
        return modes
    for known in modes:
        level = abs(known.log_density - new.log_density) < tolerance
        if level and not disagree(bound, known.answers, new.answers, strictness=3):
            new = replace(max(known, new, key=_log_density), starts=known.starts + new.starts)
            modes = [mode for mode in modes if mode is not known]
            break
    return sorted([*modes, new], key=_log_density, reverse=True)


def _searched_enough(modes: list[Mode], narrow_peaks: bool) -> bool:
    """Whether further starts are unlikely to find a new optimum.

    The share of starts that were alone in their optimum estimates the chance of a new one. Where
    there are several peaks, a broad one is soon reached often while a narrow one may be higher.
    With `narrow_peaks`, that is so even when the first starts all agree.
    """
    counts = [mode.starts for mode in modes]
    if not counts or ((narrow_peaks or len(counts) > 1) and sum(counts) < _LEAST_AMONG_PEAKS):
        return False
    return counts[0] >= _OFTEN and counts.count(1) <= 0.05 * sum(counts)
