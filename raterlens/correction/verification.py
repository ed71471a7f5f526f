"""Checks of the verified subjects: who they are, and whether a textbook model heeds them."""

import numpy as np
from scipy.special import betaincinv, gammaln, ndtr

from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import current_flags, option
from raterlens.data.ratings import Ratings
from raterlens.data.record import ratings_per_subject
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.evidence import relative_severity
from raterlens.models.parts.curves import area_under_roc

# Chances under random sampling, below which the verified subjects do not pass for a random sample.
_UNLIKELY, _UNLIKELY_FOR_CASES, _UNLIKELY_IF_EVEN = 1e-4, 0.01, 2e-4
_WHOLE, _LEAST_GROUP = 0.9, 10  # a group of so many subjects, so far verified, was picked as such
_CONTRADICTED, _MATERIAL = 4.0, 0.05  # a z score; and a difference in correlation


def require_usable_truth(bound: BoundModel) -> None:
    """Refuse verified subjects against whom a second stage could not count its figures."""
    if bound.settings.has_second_stage:
        _require_both_classes(bound)
        _require_known_picking(bound)


def _require_both_classes(bound: BoundModel) -> None:
    """Refuse a study of two classes in which one is known to be empty."""
    ratings = bound.ratings
    truth = bound.study.verified[ratings_per_subject(ratings) > 0]
    if bound.takes_labels or truth.min() < 0 or truth.min() != truth.max():
        return
    state, lacking, left = (
        ("diseased", "specificity", "sensitivity")
        if truth[0]
        else ("healthy", "sensitivity", "specificity")
    )
    upper = betaincinv(1, len(truth), 0.975)  # Clopper and Pearson's
    prevalence = f"1 ({1 - upper:.3f} to 1)" if truth[0] else f"0 (0 to {upper:.3f})"
    command = "raterlens describe" if current_flags() else "ratings.level_counts()"
    raise InputError(
        f"All {counted(len(truth), 'subject')} are verified as {state}, so there is no AUC and no "
        f"{lacking}. The prevalence is {prevalence}. A rater's {left} is the share of their "
        f"ratings on the {state} side of a threshold, which {command} counts. For accuracy, add "
        "subjects of the other class."
    )


def _require_known_picking(bound: BoundModel) -> None:
    """Ask how the verified were picked, if it seems to be neither at random nor by the ratings."""
    ratings, truth = bound.ratings, bound.study.verified
    rated = ratings_per_subject(ratings) > 0
    known = (truth >= 0)[rated]
    if ratings.codes.verified_by or not known.any() or known.mean() > _WHOLE:
        return
    scores, truth = _scores(ratings)[rated], truth[rated]
    sizes = np.bincount(truth[known], minlength=len(bound.coords["class"]))
    if_random = _chance_if_random(scores, known)
    if np.count_nonzero(sizes) == 1:
        only_cases = not bound.takes_labels and sizes[1]
        doubtful = if_random < (_UNLIKELY_FOR_CASES if only_cases else _UNLIKELY)
        sign = "are all of one class"
    elif (
        np.ptp(sizes[sizes > 0]) == 0
        and if_random * _chance_if_even(sizes[sizes > 0]) < _UNLIKELY_IF_EVEN
    ):
        doubtful, sign = True, "are equally many in each class"
    else:
        # A crowd's known answers are often unlike its other items, and yet not picked by class.
        doubtful = not bound.takes_labels and if_random < _UNLIKELY
        doubtful = doubtful and not _picked_by_ratings(ratings, rated, scores[:, 0], truth)
        sign = "are no group that the ratings define"
    if doubtful:
        raise InputError(
            f"How were the {counted(int(known.sum()), 'verified subject')} picked? Their ratings "
            f"are unlike the others', so not at random, and they {sign}. If it was by their truth, "
            "as with confirmed cases or a set number of passes and failures, give "
            f"{option('verified_by', 'class')}. If it was by their ratings, or at random, give "
            f"{option('verified_by', 'ratings')}. The prevalence depends on it."
        )


def _scores(ratings: Ratings) -> FloatArray:
    """By subject, one column for how high the ratings are; or the share of each label."""
    if ratings.ordered:
        return relative_severity(ratings)[:, None]
    votes = np.zeros((len(ratings.subjects), len(ratings.levels)))
    np.add.at(votes, (ratings.codes.subject, ratings.codes.level), 1)
    return votes / votes.sum(axis=1, keepdims=True).clip(1)


def _chance_if_random(scores: FloatArray, known: BoolArray) -> float:
    """The chance that a random sample's mean score lies as far from the study's, in any column."""
    count, centred = known.sum(), scores - scores.mean(axis=0)
    sd = centred.std(axis=0).clip(1e-9)
    z = centred[known].mean(axis=0) / sd * np.sqrt(count / (1 - known.mean()))
    # With a rare disease the scores are skewed, and a few cases move the mean far (Hall 1992).
    skew = (centred**3).mean(axis=0) / sd**3 / np.sqrt(count)
    lean = np.where(z * skew > 0, skew, 1e-6)
    z = 6 / lean * (np.cbrt(1 + lean * z / 2) - 1)
    return float(2 * ndtr(-np.abs(z).max()) * len(z))


def _chance_if_even(sizes: IntArray) -> float:
    """The most that a random sample's chance of having these equal sizes can be."""
    total = sizes.sum()
    return float(np.exp(gammaln(total + 1) - gammaln(sizes + 1).sum() - total * np.log(len(sizes))))


def _picked_by_ratings(
    ratings: Ratings, rated: BoolArray, scores: FloatArray, truth: IntArray
) -> bool:
    """Whether a group that the ratings define was verified whole, or picking by class is ruled out.

    Had they been picked by class, the others would be a mixture of the two verified classes.
    """
    known, codes = truth >= 0, ratings.codes
    low, high = sorted(scores[truth == d].mean() for d in (0, 1))
    if not low < scores[~known].mean() < high:
        return True
    highest, lowest = np.zeros(len(rated)), np.full(len(rated), np.inf)
    np.maximum.at(highest, codes.subject, codes.level)
    np.minimum.at(lowest, codes.subject, codes.level)
    # Each ranks the subjects: by the mean, the top rating, disagreement, and each rater's rating.
    ranks = [scores, -scores, highest[rated], (highest - lowest)[rated]]
    for rater in np.flatnonzero(np.bincount(codes.rater) >= _WHOLE * len(known)):
        own = codes.rater == rater
        ranks.append(np.bincount(codes.subject[own], codes.level[own], len(rated))[rated])
    for rank in ranks:
        place = np.unique(-rank, return_inverse=True)[1]
        sizes, verified = np.bincount(place).cumsum(), np.bincount(place, known).cumsum()
        if ((verified >= _WHOLE * sizes) & (verified >= max(_LEAST_GROUP, known.sum() / 5))).any():
            return True
    return False


def contradiction_notices(bound: BoundModel, chances: FloatArray) -> list[Notice]:
    """Warn if the verified subjects' counts are not what the model expects from their ratings.

    `chances` are the model's by (subject, class), as if no truth were known. For each rater, the
    test is of the covariance of their ratings with the class.
    """
    ratings, codes, truth = bound.ratings, bound.ratings.codes, bound.study.verified
    known, classes = truth >= 0, np.arange(chances.shape[1])
    if bound.design.picked_offset:  # then they are as many in each class as they were picked to be
        for _ in range(30):
            chances = (
                chances
                * (np.bincount(truth[known], minlength=len(classes)) + 1e-9)
                / chances[known].sum(axis=0).clip(1e-9)
            )
            chances /= chances.sum(axis=1, keepdims=True)
    kept, count = known[codes.subject], len(ratings.raters)
    subject, rater, level = codes.subject[kept], codes.rater[kept], codes.level[kept]
    sizes = np.bincount(rater, minlength=count).clip(1)
    if bound.takes_labels:
        given = chances[subject, level]
        excess, variance, unit = (truth[subject] == level) - given, given * (1 - given), 1.0
    else:
        centred = level - (np.bincount(rater, level, count) / sizes)[rater]
        mean = chances[subject] @ classes
        excess = centred * (truth[subject] - mean)
        variance = centred**2 * (chances[subject] @ classes**2 - mean**2)
        unit = np.sqrt(np.bincount(rater, centred**2, count) / sizes) * truth[known].std()
    total, spread = (
        np.bincount(rater, x, count) for x in (excess, np.maximum(variance, excess**2))
    )
    far = (total**2 > _CONTRADICTED**2 * spread) & (abs(total) / sizes > _MATERIAL * unit)
    if not far.any():
        return []

    example, worst = "", int(np.where(far, abs(total) / sizes, 0).argmax())
    if len(classes) == 2 and not bound.takes_labels and np.ptp(truth[subject[rater == worst]]):
        own, levels = rater == worst, np.eye(len(ratings.levels))
        tables = (
            x.T @ levels[level[own]]
            for x in (np.eye(2)[truth[subject[own]]], chances[subject[own]])
        )
        real, expected = (area_under_roc(*(t / t.sum(axis=1, keepdims=True))) for t in tables)
        name = ratings.raters[worst]
        example = f' On them, "{name}" has an AUC of {real:.2f} where it expects {expected:.2f}.'
    if bound.settings.has_second_stage:
        advice = (
            f"Leave out {option('no_allowance', True) if current_flags() else 'allowance=False'}"
        )
    elif len(classes) == 2:
        advice = f"Use {'raterlens accuracy' if current_flags() else 'AccuracyModel'}"
    else:
        advice = "With two classes use accuracy, and with more use labels"
    message = (
        "The verified subjects contradict this model's figures for rater "
        f"{listing([ratings.raters[j] for j in np.flatnonzero(far)], 5)}.{example} {advice}, for "
        "figures that are counted against the truth."
    )
    return [Notice("truth-contradicted", message)]
