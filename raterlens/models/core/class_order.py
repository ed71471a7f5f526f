"""Which fitted class takes which name. The likelihood is the same under any permutation of them.

An order gives, by (..., place), the class that belongs in that place.
"""

from collections.abc import Sequence

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.models.core.quantity import Dims

# These change sign when the two classes change places.
_SIGNED = ("prevalence_coefficient", "cluster_score")


def by_rank(scores: FloatArray, anchored: Sequence[int]) -> IntArray:
    """Lowest score first, among the classes that are not anchored."""
    order = np.broadcast_to(np.arange(scores.shape[-1]), scores.shape).copy()
    loose = np.delete(np.arange(scores.shape[-1]), anchored)
    order[..., loose] = loose[np.argsort(scores[..., loose], axis=-1, kind="stable")]
    return order


def most_correct(joint: FloatArray, anchored: Sequence[int]) -> IntArray:
    """The naming under which most ratings are correct. `joint` is P(class, level), and square."""
    order = np.broadcast_to(np.arange(joint.shape[-1]), joint.shape[:-1]).copy()
    loose = np.delete(np.arange(joint.shape[-1]), anchored)
    # A tie, as between empty classes, leaves them as they are.
    gains = np.nan_to_num(joint[..., loose[:, None], loose]) + 1e-12 * np.eye(len(loose))
    if not len(loose):
        return order
    # The names stand where each class is the commonest source of its own level, or gives it most.
    own = np.arange(len(loose))
    settled = (gains.argmax(-2) == own).all(-1) | (gains.argmax(-1) == own).all(-1)
    for draw in map(tuple, np.argwhere(~settled)):
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        order[draw][loose] = loose[linear_sum_assignment(gains[draw].T, maximize=True)[1]]
    return order


def permuted(values: Values, dims: Dims, order: IntArray) -> Values:
    """The parameters with their classes in an `order` that one of the functions above gave."""
    ordered = dict(values)
    for name, value in values.items():
        if "class" in (own := dims[name]):
            index = order.reshape(*order.shape[:-1], *(-1 if dim == "class" else 1 for dim in own))
            ordered[name] = np.take_along_axis(value, index, own.index("class") - len(own))
        elif name in _SIGNED:
            ordered[name] = value * (1 - 2 * order[..., :1])
    return ordered
