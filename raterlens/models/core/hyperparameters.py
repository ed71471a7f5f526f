"""The numbers in a block's priors: the user's, or else the default that the model gives.

Each is `pm.Data`, named after its variable, so that a saved fit can keep and restore it.
"""

from typing import Any

import numpy as np
import pymc as pm
from scipy.special import logit, ndtri

from raterlens.common.arrays import FloatArray, Tensor
from raterlens.models.core.layout import StudyLayout
from raterlens.models.core.priors import checked_range

SUFFIX = "_prior"
WIDTH_95 = 2 * ndtri(0.975)  # in standard deviations


def prior_data(variable: str, numbers: FloatArray | float) -> Tensor:
    numbers = np.array(numbers, dtype=float, order="C")
    return pm.Data(variable + SUFFIX, numbers, shape=numbers.shape)


def prior(
    study: StudyLayout, name: str, default: Any, dims: str | tuple[str, ...], variable: str = ""
) -> Tensor:
    """A prior's numbers by `dims`. The user may give one, or one for each entry of the first.

    `name` is the user's name for the prior, and that of its `variable` unless this is given.
    """
    shape = study.shape(*([dims] if isinstance(dims, str) else dims))
    numbers = study.priors.numbers(name, default, shape[:1])
    return prior_data(variable or name, np.broadcast_to(numbers.T, shape[::-1]).T)


def beta_prior(
    study: StudyLayout, name: str, default: Any, dim: str, variable: str = ""
) -> tuple[Tensor, Tensor]:
    """A Beta's two parameters, each by `dim`."""
    numbers = prior_data(
        variable or name, study.priors.numbers(name, default, (*study.shape(dim), 2))
    )
    return numbers[:, 0], numbers[:, 1]


def log_range(study: StudyLayout, name: str, default: tuple[float, float]) -> tuple[Tensor, Tensor]:
    """The mean and sd of a normal on the log, from the user's 95% range or else the default."""
    ends = checked_range(study.priors.get(name, default), f"The prior for {name!r}")
    return normal_data(name, np.log(ends))


def logit_range(
    study: StudyLayout, name: str, default: tuple[float, float]
) -> tuple[Tensor, Tensor]:
    """The mean and sd of a normal on the logit, from the user's 95% range or else the default."""
    ends = checked_range(study.priors.get(name, default), f"The prior for {name!r}", below=1)
    return normal_data(name, logit(ends))


def normal_data(variable: str, ends: FloatArray) -> tuple[Tensor, Tensor]:
    """The mean and sd of a normal whose 95% range is on the last axis."""
    numbers = prior_data(variable, np.stack([ends.mean(-1), np.ptp(ends, axis=-1) / WIDTH_95]))
    return numbers[0], numbers[1]
