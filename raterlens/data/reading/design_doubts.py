"""What the pattern of who rated whom, and how, says about a study or a slip in its file."""

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import Notice, counted, listing
from raterlens.common.options import option
from raterlens.data.concordance import concordance, panels
from raterlens.data.record import RatingsRecord, level_uses, ratings_per_subject, scales_by_rater

_ENOUGH = 30  # ratings, before a rater's use of the scale says anything
_BACKWARDS = -0.25
_LEAST_GAIN = 0.1  # in correlation between two raters
_LEAST_USES = 10
_NOISE = 0.2


def design_notices(source: str, ratings: RatingsRecord) -> list[Notice]:
    found, named = {"unrated-subjects": _unrated(ratings)}, not ratings.codes.anonymous
    scaled = ratings.ordered and not ratings.codes.markers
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


def _unrated(ratings: RatingsRecord) -> str | None:
    if not len(unrated := np.flatnonzero(ratings_per_subject(ratings) == 0)):
        return None
    return (
        f"there is no rating of {counted(len(unrated), 'subject')} "
        f"({_names(ratings.subjects, unrated)}). They are kept, and change no rater's accuracy."
    )


def _lone_ratings(ratings: RatingsRecord) -> str | None:
    sizes = np.bincount(ratings.codes.rater)
    if not len(lone := np.flatnonzero(sizes == 1)) or sizes.max() < _ENOUGH:
        return None
    return (
        f"{counted(len(lone), 'rater')} ({_names(ratings.raters, lone)}) gave only one rating. "
        "Check the spelling; such a rater's accuracy comes from the others and the priors."
    )


def _disconnected(ratings: RatingsRecord) -> str | None:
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


def _backwards(ratings: RatingsRecord) -> str | None:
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


def _lone_levels(ratings: RatingsRecord) -> str | None:
    uses = level_uses(ratings)
    lone = np.flatnonzero(np.count_nonzero(uses, axis=0) == 1)
    if not len(lone) or ratings.codes.scales or len(uses) < 3 or len(ratings) < 3 * _ENOUGH:
        return None
    shown = [f'"{ratings.levels[k]}" by {ratings.raters[uses[:, k].argmax()]}' for k in lone]
    return f"a level was given by one rater alone ({listing(shown, 5)}). Check that it is no slip."


def _short_scales(ratings: RatingsRecord) -> str | None:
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


def contradicted_order(ratings: RatingsRecord) -> str | None:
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
