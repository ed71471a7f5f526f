"""True parameters for Xie's and Zhang's studies, which print the matrix but not the effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from raterlens.models.parts.matrices import averaged_over

EFFECTS = ("normal", "mixture")


def with_matrix(
    matrix: Sequence[Sequence[float]],
    subject_scale: float,
    rater_scale: float,
    mixture: tuple[float, float] | None,
) -> dict[str, Any]:
    """Parameters under which the population's matrix is exactly this. Both effects are alike."""
    shape = None if mixture is None else np.array(mixture)
    effects = [(np.full((1, 1), scale), shape) for scale in (subject_scale, rater_scale)]

    def excess(cutpoint: float, share: float) -> float:
        return averaged_over(np.full((1, 1, 1), cutpoint), effects).flat[0] - share

    below = np.cumsum(matrix, axis=1)[:, :-1]
    cutpoints = [[round(brentq(excess, -20, 20, (share,)), 9) for share in row] for row in below]
    parameters = {
        "cutpoints": cutpoints,
        "subject_scale": subject_scale,
        "rater_scale": rater_scale,
    }
    return parameters | ({"subject_mixture": mixture, "rater_mixture": mixture} if mixture else {})
