"""What the pattern of who rated whom, and how, says about a study or a slip in its file."""

import numpy as np

from raterlens.common.notices import Notice, counted, listing
from raterlens.common.options import option
from raterlens.data.concordance import concordance
from raterlens.data.panels import panels
from raterlens.data.ratings import Ratings, level_uses, ratings_per_subject, scales_by_rater
from raterlens.data.reading.order_doubts import contradicted_order

_ENOUGH = 30  # ratings, before a rater's use of the scale says anything
_BACKWARDS = -0.25


def design_notices(source: str, ratings: Ratings) -> list[Notice]:
    found, named = {"unrated-subjects": _unrated(ratings)}, not ratings.codes.anonymous
    scaled = ratings.ordered and not ratings.codes.continuous
    if named:
        found |= {
            "lone-rating": _lone_ratings(ratings),
            "disconnected-raters": _disconnected(ratings),
        }
    if scaled:
        found["doubtful-order"] = contradicted_order(ratings)
    if named and scaled:
        found |= {
            "reversed-rater": _backwards(ratings),
            "lone-level": _lone_levels(ratings),
            "short-scale": _short_scales(ratings),
        }
    return [Notice(code, f"{source}: {message}") for code, message in found.items() if message]


def _names(labels: tuple[str, ...], chosen: np.ndarray) -> str:
    return listing([labels[i] for i in chosen], 5)


def _unrated(ratings: Ratings) -> str | None:
    if not len(unrated := np.flatnonzero(ratings_per_subject(ratings) == 0)):
        return None
    return (
        f"there is no rating of {counted(len(unrated), 'subject')} "
        f"({_names(ratings.subjects, unrated)}). They are kept, and change no rater's accuracy."
    )


def _lone_ratings(ratings: Ratings) -> str | None:
    sizes = np.bincount(ratings.codes.rater)
    if not len(lone := np.flatnonzero(sizes == 1)) or sizes.max() < _ENOUGH:
        return None
    return (
        f"{counted(len(lone), 'rater')} ({_names(ratings.raters, lone)}) gave only one rating. "
        "Check the spelling; such a rater's accuracy comes from the others and the priors."
    )


def _disconnected(ratings: Ratings) -> str | None:
    group, _ = panels(ratings)
    if len(groups := np.unique(group)) == 1:
        return None
    largest = sorted(groups[:50], key=lambda g: -np.count_nonzero(group == g))
    shown = "; ".join(_names(ratings.raters, np.flatnonzero(group == g)) for g in largest[:4])
    return (
        f"the raters fall into {len(groups):,} groups that share no subject ({shown}). "
        "Raters of different groups can be compared only if their subjects are alike, and the "
        "ratings cannot check that."
    )


def _backwards(ratings: Ratings) -> str | None:
    """Name raters who correlate negatively with the other ratings of the same subjects."""
    correlation = (followed := concordance(ratings)).correlation
    is_significant = followed.is_significant(-correlation)
    if not len(found := np.flatnonzero((correlation < _BACKWARDS) & is_significant)):
        return None
    worst = found[correlation[found].argmin()]
    scale = scales_by_rater(ratings)[worst][::-1]
    return (
        f"rater {_names(ratings.raters, found)} rates low where the others rate high. If the "
        f"scale runs backwards, give {option('rater_levels', {ratings.raters[worst]: scale})}."
    )


def _lone_levels(ratings: Ratings) -> str | None:
    uses = level_uses(ratings)
    lone = np.flatnonzero(np.count_nonzero(uses, axis=0) == 1)
    if not len(lone) or ratings.codes.scales or len(uses) < 3 or len(ratings) < 3 * _ENOUGH:
        return None
    shown = [f'"{ratings.levels[k]}" by {ratings.raters[uses[:, k].argmax()]}' for k in lone]
    return f"a level was given by one rater alone ({listing(shown, 5)}). Check that it is no slip."


def _short_scales(ratings: Ratings) -> str | None:
    """Name raters who seem to have a binary scale among longer ones. Crowds are passed over."""
    uses = level_uses(ratings)
    if ratings.codes.scales or len(uses) > 20 or len(ratings.levels) < 3:
        return None
    beyond = uses[:, 2:].sum(axis=1)
    expected = uses.sum(axis=1) * beyond.sum() / len(ratings)
    if not len(short := np.flatnonzero((beyond == 0) & (expected > _ENOUGH / 3))):
        return None
    low = ratings.levels[:2]
    return (
        f"rater {_names(ratings.raters, short)} gave only the two lowest levels. If that is the "
        f"whole of their scale, give {option('rater_levels', {ratings.raters[short[0]]: low})}."
    )
