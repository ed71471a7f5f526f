"""Split a graph into what depends on the parameters and what can be worked out beforehand."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import Constant, Variable, clone_replace
from pytensor.graph.traversal import toposort


def hoist(output: Variable, inputs: Sequence[Variable]) -> tuple[Variable, dict[Variable, Any]]:
    """Replace data, sizes and whatever follows from them by new inputs, returned with values.

    What is left is the same for every data set, so one compilation serves them all.
    """
    varying, with_data = set(inputs), set()
    frontier: dict[Variable, None] = {}

    def holds_data(variable: Variable) -> bool:
        if variable.owner is not None:
            return variable in with_data
        return not isinstance(variable, Constant) or np.size(variable.data) > 1

    for node in toposort([output]):
        if varying.intersection(node.inputs):
            varying.update(node.outputs)
            frontier.update({v: None for v in node.inputs if v not in varying and holds_data(v)})
        elif any(map(holds_data, node.inputs)):
            with_data.update(node.outputs)

    fixed = [pt.as_tensor(variable) for variable in frontier]
    values = pytensor.function([], fixed, mode=Mode("py", None))()
    stand_ins = [variable.type() for variable in fixed]
    thin = clone_replace(output, dict(zip(frontier, stand_ins, strict=True)))
    return thin, dict(zip(stand_ins, values, strict=True))


def fingerprint(output: Variable, inputs: Sequence[Variable]) -> str:
    """A hash of a graph's operations, types, constants and wiring."""
    names: dict[Variable, object] = {variable: i for i, variable in enumerate(inputs)}
    parts: list[object] = [str(variable.type) for variable in inputs]
    for node in toposort([output]):
        arguments = [
            (str(v.type), np.asarray(v.data).tolist()) if isinstance(v, Constant) else names[v]
            for v in node.inputs
        ]
        parts.append((type(node.op).__qualname__, str(node.op), arguments))
        names.update({variable: (len(parts), i) for i, variable in enumerate(node.outputs)})
    return sha256(repr(parts).encode()).hexdigest()
