"""A fit in ArviZ's layout."""

from typing import Any

import numpy as np
import xarray as xr

from raterlens import __version__
from raterlens.common.arrays import Values
from raterlens.models.binding.graph import OBSERVED
from raterlens.results.estimates import REORDERING
from raterlens.results.internals import Internals

_SAMPLE = ("chain", "draw")


def to_datatree(fit: Internals, pointwise: bool = True) -> xr.DataTree:
    """Groups `posterior`, `observed_data` and, if `pointwise`, `log_likelihood`.

    Sampling adds `sample_stats` and `log_prior`; a bootstrap adds `bootstrap`.
    """
    bound, estimates = fit.bound, fit.estimates

    def with_quantities(values: Values) -> xr.Dataset:
        variables = {name: ((*_SAMPLE, *bound.dims[name]), v) for name, v in values.items()}
        for name, quantity in bound.quantities.items():
            if quantity.tracked:
                variables[name] = ((*_SAMPLE, *quantity.labels), np.array(quantity.compute(values)))
        return _labelled(fit, variables).copy(deep=True)

    if estimates.optimum is None:
        posterior = estimates.draws or {}
        groups = {"sample_stats": _by_draw(fit, fit.statistics)}
        reordering = {k: v for k, v in fit.statistics.items() if k == REORDERING}
        if fit.extension is None:  # otherwise we know only part of the prior
            groups["log_prior"] = _by_draw(fit, bound.graph.log_priors(posterior) | reordering)
    else:
        posterior = {name: value[None, None] for name, value in estimates.optimum.items()}
        resampled = estimates.draws if fit.request.bootstrap else None
        groups = {"bootstrap": with_quantities(resampled)} if resampled else {}
    groups = {"posterior": with_quantities(posterior)} | groups
    groups["posterior"].update((fit.extension or xr.Dataset()).copy(deep=True))

    if pointwise:
        by_subject = fit.log_likelihoods()[..., bound.patterns.pattern_of] + bound.log_constants()
        groups["log_likelihood"] = _labelled(fit, {OBSERVED: ((*_SAMPLE, "subject"), by_subject)})
    observed = (
        ("rating", bound.observed.copy())
        if bound.design.mostly_padding
        else (("subject", "reading"), bound.design.padded(bound.observed))
    )
    groups["observed_data"] = _labelled(fit, {OBSERVED: observed})

    return _tree(fit, groups)


def to_compact_datatree(fit: Internals) -> xr.DataTree:
    """Of a fit by nuts: `sample_stats`, and a `posterior` of the sampled parameters alone."""
    bound, draws = fit.bound, fit.estimates.sample()
    free = {
        p.name: ((*_SAMPLE, *bound.dims[p.name]), draws[p.name]) for p in bound.space.parameters
    }
    return _tree(
        fit, {"posterior": _labelled(fit, free), "sample_stats": _by_draw(fit, fit.statistics)}
    )


def _tree(fit: Internals, groups: dict[str, xr.Dataset]) -> xr.DataTree:
    tree = xr.DataTree.from_dict(groups)
    tree.attrs.update(
        raterlens_version=__version__, model=repr(fit.bound.model), method=fit.request.method
    )
    return tree


def _labelled(fit: Internals, variables: dict[str, Any]) -> xr.Dataset:
    data, tracked = xr.Dataset(variables), (q for q in fit.bound.quantities.values() if q.tracked)
    known = {dim: own for q in tracked for dim, own in q.labels.items()} | fit.bound.coords
    return data.assign_coords({d: list(known.get(str(d), range(n))) for d, n in data.sizes.items()})


def _by_draw(fit: Internals, arrays: dict[str, np.ndarray]) -> xr.Dataset:
    return _labelled(fit, {name: (_SAMPLE, array.copy()) for name, array in arrays.items()})
