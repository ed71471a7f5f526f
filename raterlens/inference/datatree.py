"""A fit in ArviZ's layout."""

from typing import Any

import numpy as np
import xarray as xr

from raterlens import __version__
from raterlens.data.arrays import Values
from raterlens.inference.uncertainty import Knowledge
from raterlens.models.bound import OBSERVED, BoundModel

_SAMPLE = ("chain", "draw")


def to_datatree(
    bound: BoundModel, knowledge: Knowledge, statistics: dict[str, np.ndarray], method: str
) -> xr.DataTree:
    """Groups `posterior`, `log_likelihood`, `observed_data`, and `sample_stats` or `bootstrap`."""

    def dataset(variables: dict[str, Any]) -> xr.Dataset:
        data = xr.Dataset(variables)
        labels = {d: list(bound.coords.get(str(d), range(n))) for d, n in data.sizes.items()}
        return data.assign_coords(labels)

    def with_quantities(values: Values) -> xr.Dataset:
        variables = {name: ((*_SAMPLE, *bound.dims[name]), v) for name, v in values.items()}
        for name, quantity in bound.quantities.items():
            if quantity.tracked:
                variables[name] = ((*_SAMPLE, *quantity.labels), np.array(quantity.compute(values)))
        return dataset(variables).copy(deep=True)

    groups = {}
    if knowledge.optimum is not None:
        groups["posterior"] = with_quantities(
            {k: v[None, None] for k, v in knowledge.optimum.items()}
        )
    if knowledge.draws is not None:
        groups["bootstrap" if groups else "posterior"] = with_quantities(knowledge.draws)
    if statistics:
        groups["sample_stats"] = dataset({k: (_SAMPLE, v.copy()) for k, v in statistics.items()})

    shape = [groups["posterior"].sizes[dim] for dim in _SAMPLE]
    sets = knowledge.parameter_sets() if knowledge.optimum is None else [knowledge.optimum]
    by_subject = np.empty((*shape, len(bound.ratings.subjects)))
    for place, values in zip(np.ndindex(*shape), sets, strict=True):
        by_subject[place] = bound.evaluate(values)[0]
    groups["log_likelihood"] = dataset({OBSERVED: ((*_SAMPLE, "subject"), by_subject)})
    groups["observed_data"] = dataset({OBSERVED: (("subject", "reading"), bound.observed.copy())})

    tree = xr.DataTree.from_dict(groups)
    tree.attrs.update(raterlens_version=__version__, model=repr(bound.model), method=method)
    return tree
