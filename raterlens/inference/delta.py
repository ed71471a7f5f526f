"""Standard errors from the curvature at an interior optimum."""

from collections.abc import Callable

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray
from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.inference.modes import on_boundary
from raterlens.models.core.graph import Space
from raterlens.results.estimates import DELTA_STEP

_STEP = 1e-4
# A standard error beyond this, in logits, logs or probits, means that the log density is flat.
_FLAT = 30.0
_NOISY_MARGIN = 0.03
_MOST_PARAMETERS = 2000


def delta_method_steps(
    space: Space,
    optimum: FloatArray,
    gradient: Callable[[FloatArray], FloatArray],
    with_prior: bool,
) -> tuple[FloatArray | None, list[Notice]]:
    """The steps to `Estimates.delta_method_points`, if the method holds, and any caveat.

    `gradient` and the moves are over the parameters alone, without the random effects. Where there
    are such effects the bootstrap is slow, so parameters on the boundary are held there instead.
    """
    size = space.n_parameters
    held = on_boundary(space, optimum)[:size]
    if held.any() and not space.n_effects:
        return None, [_boundary_notice(space, held, "it has no delta-method standard errors")]
    if size > _MOST_PARAMETERS:
        message = f"With {size:,} parameters, delta-method standard errors are not computed."
        return None, [Notice("no-standard-errors", f"{message} {_advice()}")]

    idle = space.idle[:size] & (not with_prior)  # a prior gives these a curvature too
    centre, information = optimum[:size], np.zeros((size, size))
    for i in np.flatnonzero(~held & ~idle):
        move = _STEP * (np.arange(size) == i)
        information[i] = (gradient(centre - move) - gradient(centre + move)) / (2 * _STEP)
    if space.n_effects:  # Monte-Carlo noise leaves an optimum just short of the boundary
        held |= on_boundary(space, optimum, _NOISY_MARGIN)[:size] & (np.diag(information) < 0.03)
    free = np.flatnonzero(~held & ~idle)
    curvatures, axes = np.linalg.eigh((information + information.T)[np.ix_(free, free)] / 2)
    if not len(free) or curvatures[0] < _FLAT**-2:
        name = space.owners[free[np.abs(axes[:, 0]).argmax()]] if len(free) else "everything"
        message = (
            f"The fit is flat around its optimum, so it has no delta-method standard errors. The "
            f"ratings leave {name} undetermined, or push it without limit. {_advice()}"
        )
        return None, [Notice("flat-optimum", message)]
    moves = np.zeros((len(free), size))
    moves[:, free] = DELTA_STEP * (axes / np.sqrt(curvatures)).T
    consequence = "its intervals take that as known and may be too narrow"
    return moves, [_boundary_notice(space, held, consequence)] if held.any() else []


def _boundary_notice(space: Space, held: BoolArray, consequence: str) -> Notice:
    names = listing(list(dict.fromkeys(space.owners[: len(held)][held])))
    message = (
        f"The best fit lies on the boundary, so {consequence}. It takes {held.sum()} of its "
        f"{space.n_free} parameters (in {names}) to the end of their range, as with a variance of "
        f"zero or a level that is never given. {_advice()}"
    )
    return Notice("boundary", message)


def _advice() -> str:
    return f"For sound intervals, use {option('bootstrap', 800)} or {option('method', 'nuts')}."
