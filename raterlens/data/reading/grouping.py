"""Make a scale coarser: cut in two, or grouped into bins."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import current_flags, option
from raterlens.data.choices import several
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.scale import Scale, score_of
from raterlens.data.table import Key, as_text, key_of

BINARY = ("negative", "positive")


class Grouping(NamedTuple):
    levels: tuple[str, ...]
    of_level: IntArray  # where each level of the fine scale goes
    note: str
    cuts: FloatArray = np.zeros(0)  # the scores at which bins begin


def cut_in_two(scale: Scale, cut: Key) -> Grouping:
    keys, scores, edge = list(scale), _scores(scale), score_of(as_text(cut))
    if cut in scale:
        positive = np.arange(len(keys)) >= keys.index(cut)
    elif not np.isnan([edge, *scores]).any():
        positive = scores >= edge
    else:
        levels = listing(list(scale.values()), MOST_LEVELS)
        raise InputError(f'{option("positive_from")} is "{as_text(cut)}"; give one of {levels}.')
    note = f"Ratings from {scale.get(cut, as_text(cut))} up are taken as positive."
    return Grouping(BINARY, positive.astype(np.int64), note)


def into_bins(scale: Scale, uses: np.ndarray, eligible: BoolArray, bins: Any) -> Grouping:
    """Group continuous scores into levels.

    `bins` is the scores at which new bins begin, or a number of bins to fill about equally.
    By level, `uses` counts the ratings, and `eligible` says whether it may be chosen as a cut.
    """
    if np.isnan(scores := _scores(scale)).any():
        raise InputError(
            f"{option('bins')} needs numbers, not the ratings {listing(list(scale.values()))}."
        )
    if isinstance(bins, Integral) and 2 <= int(bins) <= MOST_LEVELS:
        order = np.argsort(scores)
        order = order[eligible[order]]
        below = (uses[order].cumsum() - uses[order])[1:] / uses.sum()
        if not len(below):
            raise InputError(
                f"Every rating is {as_text(scores[0])}, so {option('bins')} has nothing to cut."
            )
        places = {np.abs(below - k / int(bins)).argmin() for k in range(1, int(bins))}
        cuts = scores[order][1:][sorted(places)].tolist()
    else:
        cuts = [key_of(as_text(cut)) for cut in several(bins)] if np.iterable(bins) else []
        numbers = all(isinstance(cut, float) for cut in cuts)
        if not (numbers and 0 < len(cuts) < MOST_LEVELS and all(a < b for a, b in pairwise(cuts))):
            raise InputError(
                f"{option('bins')} is {bins!r}; give a number of bins from 2 to {MOST_LEVELS}, or "
                "the rising scores at which new bins begin."
            )
    texts = [as_text(cut) for cut in cuts]
    inner = [f"{low} to under {high}" for low, high in pairwise(texts)]
    # In the shell a lone cut needs a comma, to tell it from a number of bins.
    comma = "," if len(cuts) == 1 and current_flags() else ""
    again = option("bins", [Decimal(text) for text in texts]) + comma
    return Grouping(
        (f"under {texts[0]}", *inner, f"{texts[-1]} and over"),
        np.searchsorted(cuts, scores, side="right"),
        f"Scores were grouped into {len(cuts) + 1} bins, as {again} would group them.",
        np.array(cuts),
    )


def _scores(scale: Scale) -> FloatArray:
    return np.array([key if isinstance(key, float) else score_of(key) for key in scale])


def cuts_of(levels: Sequence[str]) -> list[float]:
    """The scores at which these levels begin, if `into_bins` named them; and else none."""
    found = [re.fullmatch(r"(\S+) (to under \S+|and over)", level) for level in levels[1:]]
    cuts = [key_of(match[1]) for match in found if match]
    return [cut for cut in cuts if isinstance(cut, float)] if all(found) else []
