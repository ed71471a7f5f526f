"""Which class each value of a known truth stands for."""

import numpy as np

from raterlens.common.arrays import IntArray
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.scale import CLASS_PAIRS, PLAIN_PAIRS, PLAIN_SCALES
from raterlens.data.table import Key, key_of, position_of


def verified_classes(ratings: Ratings, classes: int) -> IntArray:
    """Each subject's true class; -1 where it is not known."""
    if not ratings.codes.truth:
        return np.full(len(ratings.subjects), -1)
    return np.array([*_class_of_label(ratings, classes), -1])[ratings.codes.truth.codes]


def truth_notes(ratings: Ratings, classes: int) -> list[str]:
    if not (truth := ratings.codes.truth):
        return []
    pairs = sorted(zip(_class_of_label(ratings, classes), truth.labels, strict=True))
    naming = f"The truth {listing([f'"{label}" is class {d}' for d, label in pairs], 30)}. "
    picking = (
        "The verified subjects were picked by their class, so the prevalence is that of the others."
        if ratings.codes.verified_by == "class"
        else "Whether a subject was verified may depend on its ratings, but not otherwise on its "
        "class."
    )
    if ratings.codes.verified_by == "class" and (truth.codes >= 0).all():
        picking += " There are none, so nothing is known of it, or of the predictive values."
    return [f"{naming if ratings.ordered else ''}{picking}"]


def require_clear_numbering(ratings: Ratings, classes: int) -> None:
    """Refuse a truth whose numbers may count three or more classes from 0, or as well from 1.

    Only a new fit asks this: a saved one has counted them from 0, and must still open.
    """
    truth = ratings.codes.truth
    if not truth or not truth.labels or classes < 3 or not ratings.ordered:
        return
    keys = {*map(key_of, truth.labels)}
    are_levels = len(ratings.levels) == classes and keys <= {*map(key_of, ratings.levels)}
    if not are_levels and keys <= {*map(float, range(1, classes))}:
        raise _unclear(truth.labels, classes)


def _class_of_label(ratings: Ratings, classes: int) -> list[int]:
    assert ratings.codes.truth
    labels, declared = ratings.codes.truth.labels, ratings.codes.truth.declared
    keys = [key_of(label) for label in labels]
    if classes == 1:
        raise InputError(f"A model with one class has no use for {option('truth')}.")
    if not ratings.ordered:
        return _class_of_unordered(ratings, labels, classes)
    if declared and len(keys) == classes:
        return list(range(classes))
    if len({*map(key_of, ratings.levels)}) < len(ratings.levels) == classes and {*labels} <= {
        *ratings.levels
    }:
        return [*map(ratings.levels.index, labels)]  # levels such as 1.1 and 1.10

    orders: list[list[Key]] = [[*map(key_of, ratings.levels)], [*map(float, range(classes))]]
    orders += [list(pair) for pair in PLAIN_PAIRS + CLASS_PAIRS]
    # Any other numbers, or numerals, can be put in order only if every class has been seen.
    orders += [sorted(key for key in keys if isinstance(key, float))]
    orders += [[key for key in scale if key in keys] for scale in PLAIN_SCALES]
    readings = [
        [order.index(key) for key in keys]
        for order in orders
        if len(order) == classes and set(keys) <= set(order)
    ]
    # On a scale of 1 and 2, a truth that is always 1 may be the lower level, or "yes".
    if readings and not (classes == 2 and len(keys) == 1 and [0] in readings and [1] in readings):
        return readings[0]
    raise _unclear(labels, classes)


def _unclear(labels: tuple[str, ...], classes: int) -> InputError:
    advice = (
        f"Merge some of them, name any that mean not known with {option('missing')}, or fit more "
        "classes."
        if len(labels) > classes
        else f"List all {classes} with {option('truth_levels')}, lowest first."
    )
    return InputError(
        f"The truth has the values {listing([f'"{label}"' for label in labels], 30)}, and it is "
        f"not clear which of the model's {classes} classes each is. {advice}"
    )


def _class_of_unordered(ratings: Ratings, labels: tuple[str, ...], classes: int) -> list[int]:
    if classes != len(ratings.levels):
        raise InputError(
            f"Known answers need a class for each label. Leave out {option('classes')}."
        )
    places = {label: position_of(label, ratings.levels) for label in labels}
    if strangers := [f'"{label}"' for label, place in places.items() if place is None]:
        raise InputError(
            f"The truth {listing(strangers)} is not a label that any rater gave. Check its "
            f"spelling, or list all the labels with {option('levels')}."
        )
    return [place for place in places.values() if place is not None]
