"""What can be climbed."""

from abc import ABC, abstractmethod

import numpy as np

from raterlens.data.arrays import FloatArray, Values
from raterlens.models.bound import BoundModel


class Surface(ABC):
    """A function of a vector that begins with the coordinates of `bound.space`."""

    bound: BoundModel
    # No climb of it need go on once a step gains less than this share of the height.
    tolerance = 0.0

    @abstractmethod
    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        """The height and its gradient. An impossible point has height minus infinity."""

    @property
    def coordinates(self) -> np.ndarray:
        """The kind of each coordinate."""
        return self.bound.space.coordinates

    def point(self, values: Values) -> FloatArray:
        return self.bound.space.release(values)

    def values(self, point: FloatArray) -> Values:
        return self.bound.unpack(point[: self.bound.space.size])
