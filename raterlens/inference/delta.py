"""Standard errors from the curvature at an interior optimum."""

from collections.abc import Callable

import numpy as np

from raterlens.data.arrays import FloatArray
from raterlens.data.notices import Notice, listing
from raterlens.inference.optimise import on_boundary
from raterlens.inference.uncertainty import PROBE
from raterlens.models.parameters import Space

_STEP = 1e-4
# A standard error beyond this, in logits, logs or probits, means that the surface is flat.
_FLAT = 30.0
_MOST_PARAMETERS = 2000
_ADVICE = "For intervals, use --bootstrap 800 or --method nuts."


def probe_moves(
    space: Space, optimum: FloatArray, gradient: Callable[[FloatArray], FloatArray]
) -> FloatArray | Notice:
    """The moves that give `Knowledge.probes`, or the reason why the delta method does not hold.

    `gradient` and the moves are over the parameters alone, without the random effects.
    """
    size = space.n_parameters
    if (edge := on_boundary(space, optimum)).any():
        names = listing(list(dict.fromkeys(space.owners[edge])))
        return Notice(
            "boundary",
            f"The best fit lies on the boundary, so it has no delta-method standard errors. "
            f"It takes {edge.sum()} of its {size} parameters (in {names}) to the end of "
            f"their range, as with a variance of zero or a level that is never given. {_ADVICE}",
        )
    if size > _MOST_PARAMETERS:
        return Notice(
            "no-standard-errors",
            f"With {size:,} parameters, delta-method standard errors are not computed. {_ADVICE}",
        )

    steps = _STEP * np.eye(size)
    information = np.array(
        [gradient(optimum[:size] - h) - gradient(optimum[:size] + h) for h in steps]
    )
    curvatures, axes = np.linalg.eigh((information + information.T) / (4 * _STEP))
    if curvatures[0] < _FLAT**-2:
        name = space.owners[np.abs(axes[:, 0]).argmax()]
        return Notice(
            "flat-optimum",
            f"The fit is flat around its optimum, so it has no delta-method standard errors. The "
            f"ratings leave {name} undetermined, or push it without limit. {_ADVICE}",
        )
    return PROBE * (axes / np.sqrt(curvatures)).T
