"""Which of each rater's levels count as positive in a panel's verdict."""

import numpy as np

from raterlens.common.arrays import IntArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import argument
from raterlens.data.ratings import Ratings, scales_by_rater
from raterlens.models.layout.lookup import position_of


def verdict_cutpoints(ratings: Ratings, verdict: str | None) -> IntArray | None:
    """By rater, the position of the cutpoint above which a rating is positive; None if unsaid.

    Where scales differ in length, a rater with two levels is positive at the higher.
    """
    scales = scales_by_rater(ratings)
    longest = len(ratings.levels)
    if verdict is None and (longest > 2 or len(scales) == 1):  # a lone rater is no panel
        return None
    places = []
    for rater, scale in zip(ratings.raters, scales, strict=True):
        if verdict is None or len(scale) == 2 < longest:
            places.append(0)
        elif level := position_of(verdict, scale):  # not the lowest
            places.append(level - 1)
        else:
            whose = f' of rater "{rater}"' if ratings.codes.scales else ""
            raise InputError(
                f'{argument("verdict")} is "{verdict}"; give the lowest level{whose} that counts '
                f"as positive: one of {listing(scale[1:], 30)}."
            )
    return np.array(places)
