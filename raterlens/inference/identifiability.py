"""Whether a design could determine a model's parameters, however many subjects it had."""

from math import comb, prod

import numpy as np

from raterlens.data.notices import Notice, counted
from raterlens.data.ratings import Ratings
from raterlens.models.bound import BoundModel
from raterlens.models.model import Model

_STEP = 1e-5
_RANK_TOLERANCE = 1e-7
_MOST_WORK = 2e7  # parameters times simulated ratings


def identifiability_notice(bound: BoundModel) -> Notice | None:
    """Why the model is not identified, and what would identify it."""
    if bound.space.n_effects:  # subjects are then not independent, and the model checks itself
        return None
    ratings = bound.ratings._without_unused_levels()
    needed, determined = _count(bound.model, ratings)
    if determined >= needed:
        return None
    message = (
        f"This design cannot identify the model: it has {needed} parameters, and the patterns that "
        f"{counted(len(ratings.raters), 'rater')} can give on {len(ratings.levels)} levels "
        f"determine only {determined}. More subjects would not help; more raters would, or "
        "repeated readings."
    )
    for flags, model in bound.simpler_models().items():
        fewer, determined = _count(model, ratings)
        if determined >= fewer:
            message += f" If you can assume more, {flags} is identified."
            break
    return Notice("not-identified", message)


def _count(model: Model, ratings: Ratings) -> tuple[int, int]:
    """The number of parameters, and how many combinations of them the design determines.

    The second is the rank of the scores of simulated subjects at a generic point, which is the rank
    of the Fisher information. Where that is too costly it is the count of free pattern frequencies.
    """
    bound = model._bind(ratings)
    size = bound.space.size
    layouts, first, times = np.unique(
        np.hstack([np.sort(bound.design.cells), ratings._by_subject(ratings._rater)]),
        axis=0,
        return_index=True,
        return_counts=True,
    )
    layouts = bound.design.cells[first]
    copies = np.maximum(max(1000, 40 * size) // len(layouts) + 1, np.minimum(4 * times, 200))
    if size * (copies @ (layouts >= 0).sum(axis=1)) > _MOST_WORK:
        repeats = (np.unique(row[row >= 0], return_counts=True)[1].tolist() for row in layouts)
        levels = len(ratings.levels)
        return size, sum(prod(comb(n + levels - 1, n) for n in row) - 1 for row in repeats)

    rng = np.random.default_rng(0)  # any generic point gives the same rank
    values = bound.generic_point(rng)
    design = ratings._take(np.repeat(first, copies))
    simulated = bound.rebind(design._with_levels(bound.rebind(design, 0).draw(values, rng)), 1)

    point = bound.space.release(values)
    scores = np.array(
        [
            simulated.evaluate(simulated.unpack(point + step))[0]
            - simulated.evaluate(simulated.unpack(point - step))[0]
            for step in _STEP * np.eye(size)
        ]
    )
    singular_values = np.linalg.svd(scores, compute_uv=False)
    return size, int((singular_values > _RANK_TOLERANCE * singular_values[0]).sum())
