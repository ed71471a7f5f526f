"""Standard errors from the curvature at an interior optimum."""

import numpy as np

from raterlens.data.arrays import FloatArray
from raterlens.data.notices import Notice, listing
from raterlens.inference.density import Density
from raterlens.inference.optimise import on_boundary
from raterlens.inference.uncertainty import PROBE

_STEP = 1e-4
# A standard error beyond this, in logits, logs or probits, means that the surface is flat.
_FLAT = 30.0
_MOST_PARAMETERS = 2000
_ADVICE = "For intervals, use --bootstrap 800 or --method nuts."


def probe_points(density: Density, optimum: FloatArray) -> FloatArray | Notice:
    """Points for `Knowledge.probes`, or the reason why the delta method does not hold."""
    space = density.bound.space
    if (edge := on_boundary(space, optimum)).any():
        names = listing(list(dict.fromkeys(space.owners[edge])))
        return Notice(
            "boundary",
            f"The best fit lies on the boundary, so it has no delta-method standard errors. "
            f"It takes {edge.sum()} of its {space.size} parameters (in {names}) to the end of "
            f"their range, as when a class never gets some level. {_ADVICE}",
        )
    if space.size > _MOST_PARAMETERS:
        return Notice(
            "no-standard-errors",
            f"With {space.size:,} parameters, delta-method standard errors are not computed. "
            f"{_ADVICE}",
        )

    steps = _STEP * np.eye(space.size)
    information = np.array([density(optimum - h)[1] - density(optimum + h)[1] for h in steps])
    curvatures, axes = np.linalg.eigh((information + information.T) / (4 * _STEP))
    if curvatures[0] < _FLAT**-2:
        name = space.owners[np.abs(axes[:, 0]).argmax()]
        return Notice(
            "flat-optimum",
            f"The fit is flat around its optimum, so it has no delta-method standard errors. The "
            f"ratings leave {name} undetermined, or push it without limit. {_ADVICE}",
        )
    moves = PROBE * (axes / np.sqrt(curvatures)).T
    return optimum + np.stack([moves, -moves])
