"""Ratings drawn from the model that the kernel evaluates."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np
from scipy.special import erfc

from raterlens.models.design import Design
from raterlens.models.ops import Tensor

EXTRA_NOISE = 3  # for a subject's class, certainty and effect


def rate(xp: ModuleType, design: Design, terms: Sequence[Tensor], noise: Tensor) -> Tensor:
    """Levels laid out like `design.cells`, from standard normal noise.

    `xp` is NumPy or `pytensor.tensor`, so that simulation and PyMC's predictive draws are one
    code. `noise` has a row for each subject: `EXTRA_NOISE` numbers, then one for each reading.
    """
    prevalence, cutpoints, location, subject_scale, certain_share = terms
    uniform = (erfc if xp is np else xp.erfc)(noise[:, :2] / np.sqrt(2)) / 2

    cumulative = (prevalence * np.exp(design.log_factors)).cumsum(axis=1)
    classes = (uniform[:, :1] * cumulative[:, -1:] > cumulative).sum(axis=1)[:, None]
    cells = np.maximum(design.cells, 0)
    effect = subject_scale[classes] * noise[:, 2:EXTRA_NOISE]
    latent = location[classes, cells] + effect + noise[:, EXTRA_NOISE:]
    levels = (latent[..., None] > cutpoints[classes, design.cutpoint_sets[cells]]).sum(axis=-1)

    certain = uniform[:, 1:] < certain_share[classes]
    levels = xp.where(certain, xp.take(design.extremes, classes), levels)
    return xp.where(design.cells < 0, -1, levels)
