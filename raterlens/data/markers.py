"""Measurements, such as optical densities and titres, and the levels that stand for them.

A *marker* is a rater who gives measurements. Its levels follow from its ranks alone, so that no
change of units or increasing transformation can change a result.
"""

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.data.codes import Marker
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.record import RatingsRecord
from raterlens.data.scale import score_of
from raterlens.data.table import as_text, each_text, key_of

_UNLIKE_SPREADS = 5  # times


def scores_of(texts: np.ndarray) -> FloatArray:
    return each_text(texts, score_of, float)


def label_of(text: str) -> str:
    """A number in its plain spelling; a titre or a limit as it was written."""
    return as_text(key) if isinstance(key := key_of(text), float) else text


def rank_starts(uses: FloatArray, most: int = MOST_LEVELS) -> IntArray:
    """The first of the sorted, distinct values in each level, given how often each occurs.

    Levels are narrowest at the ends, where the cut-off for a rare class lies.
    """
    if len(uses) <= most:
        return np.arange(len(uses))
    below = uses.cumsum()[:-1] / uses.sum()
    wanted = np.sin(np.linspace(0, np.pi / 2, most + 1)[1:-1]) ** 2
    return np.union1d(0, 1 + np.abs(below - wanted[:, None]).argmin(axis=1))


def ranked_markers(ratings: RatingsRecord) -> dict[int, Marker]:
    """The markers that the user did not cut or group, keyed by their positions among the raters."""
    markers = {marker.rater: marker for marker in ratings.codes.markers if marker.ranked}
    return {j: markers[name] for j, name in enumerate(ratings.raters) if name in markers}


def share_units(samples: list[FloatArray]) -> bool:
    """Whether these raters' measurements could be of one quantity: alike in range and spread."""
    ends = np.array([np.quantile(own, [0.05, 0.95]) for own in samples if len(own) >= 10])
    if not len(ends):
        return True
    spreads = ends[:, 1] - ends[:, 0]
    if len(ends) > 10:  # among many raters, a few hardly move
        ends, spreads = (np.quantile(x, [0.1, 0.9], axis=0) for x in (ends, spreads))
    gap = ends[:, 0].max() - ends[:, 1].min()
    return bool(spreads.max() <= _UNLIKE_SPREADS * spreads.min() and gap <= spreads.max())
