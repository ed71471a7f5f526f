"""PyTensor graphs as NumPy functions: by the fast path, or by the slow one if that fails."""

from collections.abc import Sequence

import numpy as np

from raterlens.backend import slow
from raterlens.backend.evaluator import DensityGraph, Evaluator, Inputs, report_fallback
from raterlens.common.arrays import FloatArray, Tensor

_FAST_PATH = "its fast evaluation of PyMC's graphs"


def make_evaluator(graph: DensityGraph, weights: FloatArray) -> Evaluator:
    try:
        from raterlens.backend.fast import TapeEvaluator

        return TapeEvaluator(graph, weights)
    except Exception as error:
        report_fallback(_FAST_PATH, error)
    return slow.PyTensorEvaluator(graph, weights)


class ArrayFunction:
    """A graph's outputs as a function of its inputs, with any leading axes of draws."""

    def __init__(self, inputs: Inputs, outputs: Sequence[Tensor]) -> None:
        self._input_shapes = list(inputs.values())
        try:
            from raterlens.backend import fast

            self._of_rows, self.shapes = fast.row_function(inputs, outputs)
        except Exception as error:
            report_fallback(_FAST_PATH, error)
            self._of_rows, self.shapes = slow.row_function(inputs, outputs)
        ends = np.cumsum([0, *(int(np.prod(shape)) for shape in self.shapes)]).tolist()
        self._slices = [slice(*ends[i : i + 2]) for i in range(len(self.shapes))]

    def __call__(self, *arrays: FloatArray) -> list[FloatArray]:
        leading = np.shape(arrays[0])[: np.ndim(arrays[0]) - len(self._input_shapes[0])]
        for array, shape in zip(arrays, self._input_shapes, strict=True):
            if np.shape(array) != leading + shape:
                raise ValueError(f"Expected the shape {leading + shape}, not {np.shape(array)}.")
        return self.of_vectors(np.concatenate([a.reshape(*leading, -1) for a in arrays], axis=-1))

    def of_vectors(self, vectors: FloatArray) -> list[FloatArray]:
        """Call the function on vectors, on the last axis, that hold its inputs end to end."""
        *leading, size = vectors.shape
        rows = self._of_rows(np.require(vectors.reshape(-1, size), np.float64, ["C", "W"]))
        return [
            np.ascontiguousarray(rows[:, part]).reshape((*leading, *shape))
            for part, shape in zip(self._slices, self.shapes, strict=True)
        ]
