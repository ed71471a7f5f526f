"""`from_trace`: from the draws of a model that was extended in PyMC, back to a `Fit`."""

from typing import Any

import numpy as np
import xarray as xr

from raterlens.common.arrays import Values
from raterlens.common.notices import InputError, Notice, announce, listing
from raterlens.data.ratings import Ratings, require_ratings
from raterlens.inference import cautions
from raterlens.inference.convergence import assess, convergence_notices
from raterlens.inference.fitting import design_notices, second_stage
from raterlens.inference.identifiability import identifiability_notice
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.graph import OBSERVED
from raterlens.models.core.hyperparameters import SUFFIX
from raterlens.models.core.model import Model, bind_as_fitted, examined, require_model
from raterlens.results.estimates import Estimates, Request
from raterlens.results.fit import Fit
from raterlens.results.internals import Internals, added_draws, package_versions

# The free parameters that a model may or may not have. In a trace, they show which model it is of.
_TELLING = (
    *("prevalence", "rater_shift", "certain_share", "standard_coefficient"),
    *("subject_scale", "subject_mixture", "subject_tilt", "subject_rater_scale"),
    *("rater_scale", "rater_shape", "rater_tilt", "rater_score"),
    *("log_loading", "rater_insight"),
)
_SAMPLE = ("chain", "draw")
_LEAST_DRAWS = 10
_SAME = "Give the model and the ratings from which the PyMC model was built."


def from_trace(model: Model, ratings: Ratings, trace: xr.DataTree) -> Fit:
    """Make a `Fit` of the draws from `model.build(ratings)`, extended or not.

    It has the summaries, plots, checks, saving and report of any other. `fit.summary` also knows
    the variables that you added, and they count in the checks of convergence.

    The classes are not relabelled, since what you added may depend on which is which. What would
    need the extended model itself is refused: refits, and sensitivity to the priors.

    Args:
        model: the raterlens model whose `build` you called, such as `RocModel()`.
        ratings: the ratings that you gave to `build`.
        trace: what `pm.sample` returned.
    """
    bound = bind_as_fitted(model, examined(require_model(model), require_ratings(ratings)))
    posterior = _posterior(trace)
    draws = _parameters(bound, posterior)
    _require_same_likelihood(bound, trace, draws)
    constants = _group(trace, "constant_data")  # pm.set_data may have changed the priors
    bound.graph.set_hyperparameters(
        {str(name).removesuffix(SUFFIX): data.to_numpy() for name, data in constants.items()}
    )

    extension, estimates = _added_variables(bound, posterior, draws), Estimates(draws=draws)
    statistics = {
        str(name): variable.to_numpy()
        for name, variable in _group(trace, "sample_stats").items()
        if variable.dims == _SAMPLE and variable.dtype.kind in "biuf"
    }
    divergences = int(np.sum(statistics.get("diverging", 0)))
    convergence = assess(bound, draws, divergences, added_draws(extension))
    figures: dict[str, float | None] = {**convergence.figures()}
    if "diverging" not in statistics:
        figures["divergences"] = None
    request = Request("nuts", draws=posterior.sizes["draw"], chains=posterior.sizes["chain"])
    correction = second_stage(bound, estimates, request)
    notices = [
        *design_notices(bound, "nuts"),
        *_identifiability_notices(bound),
        *convergence_notices(bound, draws, convergence),
        *([] if "diverging" in statistics else [_DIVERGENCES_UNKNOWN]),
        *_order_notices(bound, draws),
        *cautions.integration_notices(bound, cautions.integration_error(bound, estimates)),
        *cautions.result_notices(bound, estimates, "nuts", correction),
    ]
    announce(notices)
    return Fit(
        model=model,
        ratings=ratings,
        log_likelihood=None,
        log_likelihood_error=None,
        ic_hq=None,
        trace=None,
        convergence=figures,
        warnings=(*ratings.warnings, *notices),
        internals=Internals(
            request=request,
            versions=package_versions(),
            bound=bound,
            estimates=estimates,
            statistics=statistics,
            extension=extension,
            correction=correction,
        ),
    )


def _group(trace: Any, name: str) -> xr.Dataset:
    return trace[name].to_dataset() if name in trace.children else xr.Dataset()


def _posterior(trace: object) -> xr.Dataset:
    if not isinstance(trace, xr.DataTree):
        raise InputError(f"Expected what pm.sample returns but got {type(trace).__name__}.")
    posterior = _group(trace, "posterior")
    if not set(_SAMPLE) <= set(posterior.dims):
        raise InputError(
            "The trace has no posterior by chain and draw. Give what pm.sample returns."
        )
    if (length := posterior.sizes["draw"]) < _LEAST_DRAWS:
        raise InputError(
            f"The trace has {length} draws a chain; at least {_LEAST_DRAWS} are needed."
        )
    return posterior.transpose(*_SAMPLE, ...)


def _parameters(bound: BoundModel, posterior: xr.Dataset) -> Values:
    """The model's own, with raters and other labels in its order."""
    free = [parameter.name for parameter in bound.space.parameters]
    if missing := [name for name in free if name not in posterior]:
        raise InputError(f"The trace lacks {listing(missing)}, which {bound.model!r} has. {_SAME}")
    if foreign := [name for name in _TELLING if name in posterior and name not in bound.dims]:
        raise InputError(f"The trace has {listing(foreign)}, which {bound.model!r} lacks. {_SAME}")
    given = {name: _aligned(bound, posterior[name]) for name in bound.dims if name in posterior}
    for name, value in given.items():
        if not np.isfinite(value).all():
            raise InputError(f"Some draws of {name} in the trace are not finite numbers.")
    draws = bound.graph.with_derived(given)
    for name, value in given.items():
        if not np.allclose(value, draws[name], rtol=1e-4, atol=1e-4):
            raise InputError(
                f"In the trace, {name} does not follow from the other parameters as it does in "
                f"{bound.model!r}. {_SAME}"
            )
    return draws


def _aligned(bound: BoundModel, variable: xr.DataArray) -> np.ndarray:
    dims = (*_SAMPLE, *bound.dims[str(variable.name)])
    if set(variable.dims) != set(dims):
        raise InputError(
            f"In the trace, {variable.name} is by {listing(variable.dims)}, where {bound.model!r} "
            f"has it by {listing(dims)}. {_SAME}"
        )
    for dim in dims[2:]:
        theirs, ours = [*map(str, variable[dim].to_numpy())], list(bound.coords[dim])
        if sorted(theirs) != sorted(ours) or (dim in ("level", "threshold") and theirs != ours):
            raise InputError(
                f'The trace has {listing(theirs)} for "{dim}", but the ratings have '
                f"{listing(ours)}. {_SAME}"
            )
        variable = variable.isel({dim: [theirs.index(label) for label in ours]})
    return np.array(variable.transpose(*dims), dtype=float, order="C")


def _require_same_likelihood(bound: BoundModel, trace: xr.DataTree, draws: Values) -> None:
    """An extension may add to the likelihood of the ratings, but may not alter it."""
    if (observed := _group(trace, "observed_data").get(OBSERVED)) is not None:
        own = bound.observed if observed.ndim == 1 else bound.design.padded(bound.observed)
        if not np.array_equal(observed, own):
            raise InputError(
                f"The trace is of other ratings, or of these in another order. {_SAME}"
            )
    if (pointwise := _group(trace, "log_likelihood").get(OBSERVED)) is not None:
        theirs = pointwise.isel(chain=0, draw=0).to_numpy()
        own = bound.evaluate({name: value[0, 0] for name, value in draws.items()})[0]
        if theirs.shape != own.shape or not np.allclose(theirs, own, atol=0.01):
            raise InputError(
                f"The log-likelihood of the ratings in the trace is not that of {bound.model!r}. "
                f"{_SAME}"
            )


def _added_variables(bound: BoundModel, posterior: xr.Dataset, draws: Values) -> xr.Dataset:
    """All but the model's own. A name that raterlens uses for something else gains "_in_trace"."""
    added, quantities = {}, bound.quantities
    for name, variable in ((str(name), variable) for name, variable in posterior.items()):
        if name in bound.dims or name.endswith("__"):  # the second is a transformed copy
            continue
        if name in quantities:
            ours = quantities[name].compute(draws)
            if ours.shape == variable.shape and np.allclose(ours, variable):
                continue
            name += "_in_trace"
        added[name] = variable
    extension = xr.Dataset(added).copy(deep=True).drop_vars(_SAMPLE, errors="ignore")
    own_labels = {dim: labels for q in quantities.values() for dim, labels in q.labels.items()}
    for dim, labels in (own_labels | bound.coords).items():
        if dim in extension.dims and list(extension[dim].to_numpy()) != list(labels):
            extension = extension.rename({dim: f"{dim}_in_trace"})
    return extension.drop_attrs()


_DIVERGENCES_UNKNOWN = Notice(
    "divergences", "The trace does not record divergences, so there may have been some."
)


def _identifiability_notices(bound: BoundModel) -> list[Notice]:
    if not (notice := identifiability_notice(bound)):
        return []
    opening = "The priors, or what you added, carry this result: the ratings alone cannot give it."
    return [Notice(notice.code, f"{opening} {notice.message}")]


def _order_notices(bound: BoundModel, draws: Values) -> list[Notice]:
    if (share := 1 - bound.ascending(draws).mean()) < cautions.OFTEN_REVERSED:
        return []
    message = (
        f"In {share:.0%} of the draws a later class has the lower ratings, so the classes have "
        "changed places and the estimates do not mean what they say. They were not relabelled, "
        "because what you added may depend on which is which. Start the chains in the right order, "
        'with pm.sample(initvals=...) from the parameters of a "map" fit.'
    )
    return [Notice("classes-reversed", message)]
