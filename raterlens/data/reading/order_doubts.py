"""A scale whose order the ratings contradict: raters confuse neighbours, not distant levels."""

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings

_LEAST_GAIN = 0.1  # in correlation between two raters
_LEAST_USES = 10
_NOISE = 0.2


def contradicted_order(ratings: Ratings) -> str | None:
    """Say so if raters agree much better in another order, and in that one as on a real scale."""
    codes, size = ratings.codes, len(ratings.levels)
    if codes.scales or size < 3 or size * len(ratings.subjects) > 10**7:
        return None
    cells = codes.subject * size + codes.level
    counts = np.bincount(cells, minlength=len(ratings.subjects) * size).reshape(-1, size)
    counts = counts[counts.sum(axis=1) > 1]
    if len(used := np.flatnonzero(counts.sum(axis=0) >= _LEAST_USES)) < 3:
        return None
    weights, counts = 1 / (counts.sum(axis=1) - 1), counts[:, used]
    together = (counts.T * weights) @ counts - np.diag(weights @ counts)  # pairs of ratings
    if not (margins := together.sum(axis=0)).all():
        return None

    # Correspondence analysis. On a real scale the first axis orders the levels, and each later
    # one is clearly weaker, down to noise. Among mere labels some are about equal.
    strengths, axes = np.linalg.eigh(together / np.sqrt(np.outer(margins, margins)))
    order = np.argsort(axes[:, -2] / np.sqrt(margins))
    gain = _correlation(together, np.argsort(order)) - _correlation(together, np.arange(len(used)))
    is_significant = gain * np.sqrt(margins.sum() / 2) > 2 + size / 5
    first = strengths[-2::-1][:3]
    fading = (first[1:] < np.maximum(0.7 * first[:-1], _NOISE)).all()
    if gain < _LEAST_GAIN or not is_significant or not fading:
        return None
    order = used[order if order[0] < order[-1] else order[::-1]]
    levels = [ratings.levels[k] for k in order]
    example = option("levels", levels) if len(used) == size else option("levels")
    return (
        f"the scale is read as {listing(ratings.levels, 30)}, but raters confuse its levels as if "
        f"it ran {listing(levels, 30)}, or the reverse. Give the order, lowest first, with "
        f"{example}; an answer that is no step of it with {option('off_scale')}; or "
        f"{option('unordered', True)} if there is no order."
    )


def _correlation(together: FloatArray, scores: IntArray) -> float:
    shares = together.sum(axis=0) / together.sum()
    centred = scores - shares @ scores
    return float(centred @ together @ centred / together.sum() / (shares @ centred**2))
