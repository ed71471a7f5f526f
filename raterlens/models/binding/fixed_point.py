"""Repeat a step until it changes nothing, accelerated by SQUAREM (Varadhan and Roland 2008)."""

from collections.abc import Callable

import numpy as np

from raterlens.common.arrays import Values

_GROWTH = 2.0  # of the longest extrapolation that is allowed, each time that it is taken
_LONGEST = 64.0


def iterate(
    step: Callable[[Values], Values],
    values: Values,
    change: Callable[[Values, Values], float],
    tolerance: float,
    most_steps: int,
    accelerate: bool,
) -> tuple[Values, bool]:
    """The last values, and whether a step changed them by under the `tolerance`.

    With `accelerate`, all values must be positive. Every two steps are then extrapolated in logs,
    and `step` must accept shares that do not quite sum to 1.
    """
    longest = 1.0
    for _ in range(-(-most_steps // (3 if accelerate else 2))):
        first = step(values)
        second = step(first)
        if change(first, second) < tolerance:
            return second, True
        if not accelerate:
            values = second
            continue
        logs = {k: [np.log(each[k]) for each in (values, first, second)] for k in values}
        slope = {k: x[1] - x[0] for k, x in logs.items()}
        bend = {k: x[2] - 2 * x[1] + x[0] for k, x in logs.items()}
        length = np.clip(_norm(slope) / max(_norm(bend), 1e-300), 1, longest)
        longest = min(longest * _GROWTH, _LONGEST) if length == longest else longest
        moves = {k: (2 * length * slope[k] + length**2 * bend[k]).clip(-2, 2) for k in values}
        values = step({k: values[k] * np.exp(moves[k]) for k in values})
    return values, False


def _norm(values: Values) -> float:
    return float(np.sqrt(sum((part**2).sum() for part in values.values())))
