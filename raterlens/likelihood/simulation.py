"""Ratings drawn from the likelihood. `model.simulate` and PyMC's predictive draws both use this."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, positions_within
from raterlens.likelihood.design import Design, draw_calls
from raterlens.likelihood.terms import Terms

# A panel's calls by (subject, expert), from each subject's class, component and normal effect.
type Calls = Callable[[IntArray, IntArray, FloatArray], BoolArray]

_OWN = 3  # random numbers for a subject's class, certainty and effect


class Simulated(NamedTuple):
    levels: IntArray  # (rating,)
    classes: IntArray  # (subject,)


def simulate(
    design: Design, terms: Terms, rng: np.random.Generator, calls: Calls | None = None
) -> Simulated:
    """Draw ratings in this design. `calls` lets a panel's experts depart from its table.

    Each subject has a block of standard normal numbers: their own, then one for each reading, then
    one for each pair effect. So a seed gives the same first subjects whatever their number.
    """
    subjects, cells = design.subjects, np.maximum(design.cells, 0)
    readings = np.bincount(subjects, minlength=len(design.populations))
    lengths = _OWN + readings * (1 if design.pairs is None else 2)
    noise, block = rng.standard_normal(lengths.sum()), lengths.cumsum() - lengths

    shares = terms.prevalence.reshape(-1, len(design.extremes))[design.populations]
    cumulative = (shares * np.exp(design.log_factors)).cumsum(axis=1)
    drawn = (ndtr(-noise[block, None]) * cumulative[:, -1:] > cumulative).sum(axis=1)
    certain = ndtr(-noise[block + 1]) < terms.certain_share[drawn]
    effects = noise[block + 2]

    d, first, reading = drawn[subjects], block[subjects] + _OWN, positions_within(subjects)
    scale = terms.subject_scale[d, np.minimum(cells, terms.subject_scale.shape[1] - 1)]
    latent = terms.location[d, cells] + scale * effects[subjects] + noise[first + reading]
    if design.pairs is not None:
        shared = noise[first + readings[subjects] + reading[design.pairs]]
        latent += terms.pair_scale[d] * shared * (scale if design.views else 1)
    levels = (latent[:, None] > terms.cutpoints[d, design.cutpoint_sets[cells]]).sum(axis=-1)
    levels = np.where(certain[subjects], design.extremes[d], levels)

    classes, components = np.divmod(drawn, design.components)
    if panel := design.panel:
        made = (
            calls(classes, components, effects) if calls else draw_calls(panel.table[classes], rng)
        )
        levels = np.where(panel.seats >= 0, made[subjects, panel.seats], levels)
    return Simulated(levels, classes)
