"""Ratings drawn from the model that the kernel evaluates."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np
from scipy.special import erfc

from raterlens.models.design import Design
from raterlens.models.ops import Tensor

_OWN = 3  # numbers for a subject's class, certainty and effect


def noise_shape(design: Design) -> tuple[int, int]:
    subjects, readings = design.cells.shape
    return subjects, _OWN + readings * (1 if design.pairs is None else 2)


def _uniform(xp: ModuleType, normal: Tensor) -> Tensor:
    return (erfc if xp is np else xp.erfc)(normal / np.sqrt(2)) / 2


def classes_and_effects(
    xp: ModuleType, design: Design, prevalence: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor]:
    """Each subject's class and standard normal effect, as columns."""
    cumulative = (prevalence * np.exp(design.log_factors)).cumsum(axis=1)
    classes = (_uniform(xp, noise[:, :1]) * cumulative[:, -1:] > cumulative).sum(axis=1)
    return classes[:, None], noise[:, 2:_OWN]


def rate(xp: ModuleType, design: Design, terms: Sequence[Tensor], noise: Tensor) -> Tensor:
    """Levels laid out like `design.cells`, from standard normal noise.

    `xp` is NumPy or `pytensor.tensor`, so that simulation and PyMC's predictive draws are one
    code. `noise` has the shape that `noise_shape` gives.
    """
    prevalence, cutpoints, location, subject_scale, pair_scale, certain_share = terms
    classes, effects = classes_and_effects(xp, design, prevalence, noise)
    cells = np.maximum(design.cells, 0)
    readings = cells.shape[1]
    scale = subject_scale[classes, xp.minimum(cells, subject_scale.shape[1] - 1)]
    latent = location[classes, cells] + scale * effects + noise[:, _OWN : _OWN + readings]
    if design.pairs is not None:
        shared = noise[np.arange(len(cells))[:, None], _OWN + readings + design.pairs]
        latent = latent + pair_scale[classes] * shared
    levels = (latent[..., None] > cutpoints[classes, design.cutpoint_sets[cells]]).sum(axis=-1)

    certain = _uniform(xp, noise[:, 1:2]) < certain_share[classes]
    levels = xp.where(certain, xp.take(design.extremes, classes), levels)
    return xp.where(design.cells < 0, -1, levels)
