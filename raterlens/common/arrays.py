"""Names for the array types used throughout, and arrays from what a user gave."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type FloatArray = NDArray[np.float64]
type IntArray = NDArray[np.int64]
type BoolArray = NDArray[np.bool_]

# A PyTensor variable; or, in code that serves both, a NumPy array.
type Tensor = Any

# Parameters by name. Leading axes, where there are any, count draws.
type Values = dict[str, FloatArray]


def numbers_or_nan(given: Any) -> FloatArray:
    """What a user gave, as an array of numbers; a single NaN if it is not one."""
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)
