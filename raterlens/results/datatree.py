"""A fit in ArviZ's layout."""

from typing import Any

import numpy as np
import xarray as xr

from raterlens import __version__
from raterlens.common.arrays import Values
from raterlens.models.core.graph import OBSERVED
from raterlens.results.estimates import REORDERING, sample_shape
from raterlens.results.internals import Internals

SAMPLE = ("chain", "draw")


def to_datatree(fit: Internals, pointwise: bool = True) -> xr.DataTree:
    """Groups `posterior`, `observed_data` and, if `pointwise`, `log_likelihood`.

    Sampling adds `sample_stats` and `log_prior`; a bootstrap adds `bootstrap`.
    """
    bound, estimates = fit.bound, fit.estimates

    def with_quantities(values: Values, counted: Values | None = None) -> xr.Dataset:
        """The plain names are of the model's own classes, unless `counted` has the tallies."""
        variables = {name: ((*SAMPLE, *bound.dims[name]), v) for name, v in values.items()}
        for name, quantity in (fit.quantities if counted else bound.quantities).items():
            if quantity.tracked:
                source = counted if counted and name in fit.counted else values
                variables[name] = ((*SAMPLE, *quantity.labels), np.array(quantity.compute(source)))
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
    groups = {
        "posterior": with_quantities(posterior, _tallies(fit, sample_shape(posterior)))
    } | groups
    groups["posterior"].update((fit.extension or xr.Dataset()).copy(deep=True))

    if pointwise:
        by_subject = fit.log_likelihoods()[..., bound.patterns.pattern_of] + bound.log_constants()
        groups["log_likelihood"] = _labelled(fit, {OBSERVED: ((*SAMPLE, "subject"), by_subject)})
    observed = (
        ("rating", bound.observed.copy())
        if bound.design.mostly_padding
        else (("subject", "reading"), bound.design.padded(bound.observed))
    )
    groups["observed_data"] = _labelled(fit, {OBSERVED: observed})

    return _tree(fit, groups)


def prior_group(fit: Internals, values: Values) -> xr.Dataset:
    """Draws from the priors, with the quantities that follow from the first stage alone."""
    variables = {name: ((*SAMPLE, *fit.bound.dims[name]), v) for name, v in values.items()}
    for name, quantity in fit.quantities.items():
        if quantity.tracked and name not in fit.counted:
            variables[name] = ((*SAMPLE, *quantity.labels), np.array(quantity.compute(values)))
    return _labelled(fit, variables)


def _tallies(fit: Internals, shape: tuple[int, ...]) -> Values | None:
    """The second stage's, by (chain, draw): its estimate, or its draws, repeated to fill them."""
    if not fit.correction:
        return None
    if fit.estimates.optimum is not None:
        return {name: value[None, None] for name, value in (fit.reported.optimum or {}).items()}
    size = int(np.prod(shape))
    places = np.arange(size).reshape(shape) * fit.reported.sample_size // size
    return {
        name: value.reshape(-1, *value.shape[2:])[places]
        for name, value in fit.reported.sample().items()
    }


def to_compact_datatree(fit: Internals) -> xr.DataTree:
    """A small tree for a fit by nuts: `sample_stats`, and only the sampled parameters."""
    bound, draws = fit.bound, fit.estimates.sample()
    free = {p.name: ((*SAMPLE, *bound.dims[p.name]), draws[p.name]) for p in bound.space.parameters}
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
    return _labelled(fit, {name: (SAMPLE, array.copy()) for name, array in arrays.items()})
