"""Climb from many starts, keep the distinct optima, and say when plausible ones disagree."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from raterlens.data.arrays import FloatArray, Values
from raterlens.data.notices import InputError, Notice
from raterlens.inference.density import Density
from raterlens.inference.optimise import climb
from raterlens.inference.progress import progress_bar
from raterlens.models.bound import BoundModel

# A peak within this log density of the best is plausible: a likelihood ratio of about 150.
PLAUSIBLE = 5.0

_BATCH = 40
_MOST_STARTS = 240
_SAME_HEIGHT = 0.01
_QUICK = 1e-10


@dataclass(frozen=True)
class Mode:
    point: FloatArray
    log_density: float
    starts: int  # how many led here
    answers: Values


def find_modes(
    density: Density, pinned: bool, starts: int | None, rng: np.random.Generator, progress: bool
) -> list[Mode]:
    """The distinct optima, best first.

    Without a number of `starts`, batches run until the best has been reached three times and few
    starts still find something new. `pinned` keeps the classes as the priors name them.
    """
    bound = density.bound
    found: list[Mode] = []
    reached: list[int] = []
    with progress_bar("Searching from many starts", starts, progress) as report:
        while len(reached) < (starts or _MOST_STARTS):
            start = bound.space.release(bound.random_start(rng))
            mode = _mode_at(density, climb_in_order(density, start, pinned, _QUICK), 1)
            twins = [i for i, known in enumerate(found) if _same(bound, mode, known)]
            reached.append(twins[0] if twins else len(found))
            if not twins:
                found.append(mode)
            report(len(reached))
            if not starts and len(reached) % _BATCH == 0 and _searched_enough(found, reached):
                break

    modes: list[Mode] = []
    for i, count in Counter(reached).items():
        mode = _mode_at(density, climb_in_order(density, found[i].point, pinned), count)
        mode = max(mode, _mode_at(density, found[i].point, count), key=_height)
        for twin in [known for known in modes if _same(bound, mode, known)]:
            modes = [known for known in modes if known is not twin]
            mode = _mode_at(density, max(mode, twin, key=_height).point, mode.starts + twin.starts)
        modes.append(mode)
    modes = sorted((m for m in modes if np.isfinite(m.log_density)), key=_height, reverse=True)
    if not modes:
        raise InputError("The likelihood is not finite at any start. Check the priors.")
    return modes


def climb_in_order(
    density: Density, start: FloatArray, pinned: bool, tolerance: float = 1e-13
) -> FloatArray:
    """Climb, then put the classes in order and settle again, as a leaning prior needs."""
    bound, point = density.bound, climb(density, start, tolerance)
    for settle in (True, False):
        if pinned or bound.in_order(values := bound.unpack(point)):
            break
        point = bound.space.release(bound.reorder(values))
        if settle:
            point = climb(density, point, tolerance)
    return point


def plausible(modes: list[Mode]) -> list[Mode]:
    return [mode for mode in modes if mode.log_density > modes[0].log_density - PLAUSIBLE]


def disagree(bound: BoundModel, first: Values, second: Values, strictness: float = 1) -> bool:
    """Whether two sets of headline quantities differ by enough to matter."""
    return any(
        np.abs(first[name] - second[name]).max() * strictness > matters
        for name, matters in bound.headline.items()
    )


def mode_notices(
    bound: BoundModel, modes: list[Mode], height: str, posterior: Values | None = None
) -> list[Notice]:
    """`height` names the log density. `posterior` is what nuts reports in place of a peak."""
    rivals: list[Mode] = []
    for mode in plausible(modes):
        if all(disagree(bound, mode.answers, rival.answers) for rival in rivals):
            rivals.append(mode)
    notices = []
    if len(rivals) > 1:
        shown = "; ".join(
            f"{bound.gist(mode.answers)} ({height} {mode.log_density:.1f})" for mode in rivals[:4]
        )
        more = f"; and {len(rivals) - 4} more" if len(rivals) > 4 else ""
        reported = (
            "The estimates and any delta-method intervals describe the first alone."
            if posterior is None
            else f"The posterior, at {bound.gist(posterior)}, weighs each peak by its breadth and "
            "by the priors, so the priors matter here."
        )
        message = (
            f"The {'posterior' if 'posterior' in height else 'likelihood'} has {len(rivals)} or "
            f"more peaks that fit almost equally well and disagree. They are: {shown}{more}. "
            f"{reported} The ratings alone do not settle it; a few verified subjects would."
        )
        notices.append(Notice("multiple-modes", message))
    total = sum(mode.starts for mode in modes)
    if posterior is None and modes[0].starts == 1:
        message = (
            f"Only one start of {total} reached the best solution, so a better one may exist. "
            f"Try more, such as --starts {max(4 * total, _BATCH)}."
        )
        notices.append(Notice("few-starts", message))
    return notices


def _height(mode: Mode) -> float:
    return mode.log_density


def _mode_at(density: Density, point: FloatArray, starts: int) -> Mode:
    bound = density.bound
    return Mode(point, density(point)[0], starts, bound.answers(bound.unpack(point)))


def _same(bound: BoundModel, first: Mode, second: Mode) -> bool:
    level = abs(first.log_density - second.log_density) < _SAME_HEIGHT
    return level and not disagree(bound, first.answers, second.answers, strictness=3)


def _searched_enough(found: list[Mode], reached: list[int]) -> bool:
    """The share of starts that were alone in their optimum estimates the chance of a new one."""
    counts = Counter(reached)
    best = max(counts, key=lambda i: found[i].log_density)
    return counts[best] >= 3 and list(counts.values()).count(1) <= 0.05 * len(reached)
