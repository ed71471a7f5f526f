"""Priors that a user states on the sensitivity or specificity of named raters."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings, scales_by_rater
from raterlens.models.layout.lookup import position_of
from raterlens.models.priors.elicitation import fixed_value
from raterlens.models.priors.stated import ACCURACIES, Priors


def named_accuracies(
    ratings: Ratings, raters: Sequence[str], priors: Priors
) -> Iterator[tuple[str, int, int, Any]]:
    """Each prior's quantity, rater, first positive level on the rater's scale, and prior."""
    for name in ACCURACIES:
        seen = set()
        for key, value in priors.get(name, {}).items():
            rater, _, level = (key, "", "") if key in raters else key.rpartition(">=")
            if (rater := rater.strip()) not in raters:
                raise InputError(
                    f'The prior for {name} names "{key}", but the raters are {listing(raters, 30)}.'
                )
            j = raters.index(rater)
            scale = scales_by_rater(ratings)[j]
            cut = 1 if len(scale) == 2 and not level else position_of(level.strip(), scale)
            if not cut:  # no level, or the lowest
                raise InputError(
                    f'The prior for the {name} of "{key}" must say from which of the levels '
                    f"{listing(scale[1:], 30)} a rating is positive, as in "
                    f'"{rater} >= {scale[-1]}".'
                )
            if j in seen:
                raise InputError(f'"{rater}" has two priors for {name}. Give one threshold.')
            seen.add(j)
            yield name, j, cut, value


def fixed_accuracies(ratings: Ratings, raters: Sequence[str], priors: Priors) -> FloatArray:
    """By (class, rater), a fixed chance of the higher of two levels; NaN where it is not fixed."""
    chances = np.full((2, len(raters)), np.nan)
    for name, j, _, prior in named_accuracies(ratings, raters, priors):
        if (value := fixed_value(prior, name)) is None:
            continue
        if len(ratings.levels) > 2:
            raise InputError(
                f"A {name} can be fixed only on two levels. Give {option('positive_from')}, or "
                "a tight Beta in its place."
            )
        chances[int(name == "sensitivity"), j] = value if name == "sensitivity" else 1 - value
    return chances
