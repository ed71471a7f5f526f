"""`fit`: from a model and ratings to a `Fit`."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from raterlens.backend.precompile import precompile
from raterlens.common.arrays import Values
from raterlens.common.notices import InputError, Notice, announce, require_choice, require_count
from raterlens.common.options import METHODS, option, uses_priors
from raterlens.common.progress import progress_bar, tell
from raterlens.common.workers import check_scheduler
from raterlens.correction.verification import require_usable_truth
from raterlens.data.ratings import Ratings
from raterlens.inference import cautions, conflict
from raterlens.inference.density import Density
from raterlens.inference.forecast import long_wait
from raterlens.inference.identifiability import few_verified_notices, identifiability_notice
from raterlens.inference.methods import Outcome, by_em, by_optimising, by_sampling
from raterlens.inference.pairing import with_supported_pairs
from raterlens.inference.search import EmSearch, GradientSearch
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.model import (
    Model,
    as_fitted_by,
    bind,
    canonical,
    examined,
    require_model,
    settled_by,
    with_priors,
    without_priors,
)
from raterlens.results.correction import Correction, correct
from raterlens.results.estimates import Estimates, Request
from raterlens.results.fit import Fit
from raterlens.results.internals import Internals, Optimum, package_versions

SCHEDULES = ("adaptive", "xie")

_MOST_REFINEMENTS = 2


def fit(
    model: Model,
    ratings: Ratings,
    method: str = "nuts",
    *,
    seed: int | None = 0,
    priors: Mapping[str, Any] | None = None,
    draws: int | None = None,
    chains: int | None = None,
    starts: int | None = None,
    bootstrap: int = 0,
    schedule: str = "adaptive",
    scheduler: str | None = None,
    progress: bool = True,
) -> Fit:
    """Fit a model to ratings.

    Args:
        method: "nuts" samples the posterior; "map" finds its mode; "ml" maximises the likelihood,
            and "mcem" does so by Monte-Carlo EM. The last two use no prior. "auto" is "nuts",
            but for a `LabelModel` on a large study, where it is "map". `draws`, `chains` or
            `bootstrap` decide it too.
        seed: the same seed gives the same result. None picks one, and `fit.seed` records it.
        priors: numbers by name, laid over the model's own.
        draws: for "nuts", the draws kept from each chain. By default 1,000 or 2,000, and up to
            8,000 if the checks of convergence call for it.
        chains: for "nuts"; by default 4.
        starts: how many starts the search for optima takes. By default, as many as needed.
        bootstrap: for all but "nuts", how many replicates give the intervals.
        schedule: for "mcem", "adaptive", or "xie" for the fixed 200 steps of Xie et al. (2013).
        scheduler: the address of a Dask cluster on which to run the bootstrap.
        progress: whether to show progress on standard error.

    Whatever limits trust in the result is in `fit.warnings`, and is issued as a `RaterlensWarning`.
    """
    require_model(model)
    ratings = settled_by(model, ratings)
    seed = secrets.randbits(32) if seed is None else seed
    if method == "auto":
        asked = "map" if bootstrap else "nuts" if draws or chains else None
        method = asked or bind(model, ratings).settings.default_method
    request = make_request(method, seed, draws, chains, starts, bootstrap, schedule, scheduler)
    check_scheduler(scheduler)
    result = fit_quietly(
        with_priors(model, priors),
        ratings,
        replace(request, progress=progress, sound_intervals=True),
    )
    announce(result.warnings[len(ratings.warnings) :])
    return result


def fit_quietly(model: Model, ratings: Ratings, request: Request) -> Fit:
    """`fit`, with its warnings kept and not issued."""
    result = _fit_once(model, ratings, request)
    own = result.internals
    if any(notice.code == "fixed-value-contradicted" for notice in result.warnings):
        unfixed = conflict.without(result.model, conflict.fixed_values(result.model))
        with suppress(InputError):  # without priors, the design may need the fixed values
            free = _fit_once(unfixed, ratings, request, False).internals
            own = replace(own, without_priors=(free.estimates, free.reported))
        return replace(result, internals=own)
    if not (
        uses_priors(request.method) and (stated := conflict.suspects(own.bound, own.estimates))
    ):
        return result
    tell("Fitting again, to check a prior against the ratings", request.progress)
    free = _fit_once(conflict.without(result.model, stated[:1]), ratings, request, False).internals
    if not conflict.is_confirmed(stated[0], free):
        return result
    if len(stated) > 1:  # any of them may be the one at fault
        free = _fit_once(conflict.without(result.model, stated), ratings, request, False).internals
    of_fit = result.warnings[len(ratings.warnings) :]
    return replace(
        result,
        warnings=(*ratings.warnings, conflict.conflict_notice(stated, free), *of_fit),
        internals=replace(own, without_priors=(free.estimates, free.reported)),
    )


def _fit_once(model: Model, ratings: Ratings, request: Request, find_pairs: bool = True) -> Fit:
    method = request.method
    if len(np.unique(ratings.codes.level)) < 2:
        level = ratings.levels[ratings.codes.level[0]]
        raise InputError(f'Every rating is the same, "{level}", so there is nothing to estimate.')
    modelled = examined(model, as_fitted_by(method, ratings))
    bound = bind(model, canonical(model, modelled))
    if method == "nuts" or not bound.em:
        precompile(bound.design.kernel, request.progress)
    if request.schedule != "adaptive" and not (method == "mcem" and bound.space.n_effects):
        raise InputError(
            f"{option('schedule')} goes with {option('method', 'mcem')}, on a model with random "
            "raters."
        )
    with threadpool_limits(1):  # the matrices are small, and idle BLAS threads slow the chains
        notices = design_notices(bound, method)
        notices += (contradicted := cautions.fixed_value_notices(bound))
        if find_pairs and uses_priors(method) and not contradicted:  # a pair would hide that
            richer, pairs = with_supported_pairs(model, bound.ratings)
            bound, notices = bind(richer, bound.ratings) if pairs else bound, notices + pairs
        bound, outcome = _run(bound, request, notices)
        if request.method != "nuts" and request.sound_intervals:
            outcome = _with_sound_intervals(bound, outcome, request)
        request = replace(request, percentiles=outcome.percentiles)
        correction = second_stage(bound, outcome.estimates, request)

    notices = outcome.notices + cautions.result_notices(
        bound, outcome.estimates, method, correction
    )
    if not uses_priors(method) and model != without_priors(model):
        notices.append(
            Notice("priors-unused", "Maximum likelihood uses no prior; yours had no effect.")
        )
    shown = bound.rebind(modelled, bound.refinement)
    return Fit(
        model=bound.model,
        ratings=ratings,
        log_likelihood=outcome.log_likelihood,
        log_likelihood_error=outcome.log_likelihood_error,
        ic_hq=outcome.ic_hq,
        trace=outcome.trace,
        convergence=dict.fromkeys(("max_rhat", "min_ess", "divergences")) | outcome.convergence,
        warnings=(*ratings.warnings, *notices),
        internals=Internals(
            request=request,
            versions=package_versions(),
            bound=shown,
            estimates=_in_users_order(outcome.estimates, bound, shown),
            modes=tuple(
                Optimum(
                    mode.log_density,
                    mode.starts,
                    _reindex(mode.values, bound, shown),
                )
                for mode in outcome.modes
            ),
            statistics=outcome.statistics,
            correction=correction and correction.reindexed(bound, shown),
        ),
    )


def design_notices(bound: BoundModel, method: str) -> list[Notice]:
    """The model's warnings on the design. Refuses a truth that cannot be used."""
    require_usable_truth(bound)
    return bound.design_notices(method)


def second_stage(bound: BoundModel, estimates: Estimates, request: Request) -> Correction | None:
    """The second stage, if any. With nobody verified it is all prior, so `ml` then omits it."""
    if bound.counting and (uses_priors(request.method) or (bound.study.verified >= 0).any()):
        return correct(bound, estimates, request.seed)
    return None


def _with_sound_intervals(bound: BoundModel, outcome: Outcome, request: Request) -> Outcome:
    """Where the delta method is far too sure, take the intervals from the posterior as well."""
    found = cautions.model_notices(bound, outcome.estimates, request.method)
    if all(notice.code != "narrow-intervals" for notice in found):
        return outcome
    # Imported late, as nutpie is slow to import.
    from raterlens.inference.convergence import convergence_notices
    from raterlens.inference.sampling import sample

    rng = np.random.default_rng([request.seed, 1])
    quick = request.noise_allowance > 1  # for a plan, which needs only the mean width
    draws = 250 if quick else None
    result = sample(Density(bound, with_prior=True), 4, draws, rng, request.progress)
    notices = list(outcome.notices)
    if not quick and convergence_notices(bound, result.draws, result.convergence):
        message = (
            "The intervals come from the posterior, whose chains did not settle. For longer ones, "
            f"give {option('method', 'nuts')} and {option('draws')}."
        )
        notices.append(Notice("narrow-intervals", message))
    estimates = replace(outcome.estimates, draws=result.draws)
    return replace(outcome, estimates=estimates, notices=notices, percentiles="spanning")


def _run(bound: BoundModel, request: Request, notices: list[Notice]) -> tuple[BoundModel, Outcome]:
    """Run the method, on finer rules of integration as needed. Its warnings follow `notices`."""
    method, rng = request.method, partial(np.random.default_rng, request.seed)
    with progress_bar("Preparing the model", None, request.progress):
        unidentified = _unidentified(bound, method)
        notices = notices + ([unidentified] if unidentified else few_verified_notices(bound))
        in_closed_form = method != "nuts" and bound.em
        density = None if in_closed_form else Density(bound, with_prior=uses_priors(method))
    if density is None:
        outcome = by_optimising(EmSearch(bound, request, rng()), request)
        return bound, replace(outcome, notices=notices + outcome.notices)
    if request.progress and (wait := long_wait(density, request)):
        tell(wait, True)
    for refinement in range(_MOST_REFINEMENTS + 1):
        if refinement:
            tell("Fitting again, on a finer grid", request.progress)
            density = Density(bound := bound.refined(), with_prior=density.with_prior)
        if method == "nuts":
            outcome = by_sampling(density, request, not unidentified)
        elif method == "mcem":
            outcome = by_em(density, request)
        else:
            outcome = by_optimising(GradientSearch(density, request, rng()), request)
        error = cautions.integration_error(bound, outcome.estimates)
        if error <= cautions.INTEGRATION_TOLERANCE or bound.design.quadrature != "auto":
            break
    notices += outcome.notices + cautions.integration_notices(bound, error)
    return bound, replace(outcome, notices=notices)


def make_request(
    method: str = "nuts",
    seed: int = 0,
    draws: int | None = None,
    chains: int | None = None,
    starts: int | None = None,
    bootstrap: int = 0,
    schedule: str = "adaptive",
    scheduler: str | None = None,
) -> Request:
    """The options of `fit`, checked."""
    require_choice("method", method, METHODS)
    require_choice("schedule", schedule, SCHEDULES)
    for name, value, least, most in (
        ("seed", seed, 0, None),
        ("draws", draws, 10, 100_000),
        ("chains", chains, 1, 64),
        ("starts", starts, 1, 100_000),
        ("bootstrap", bootstrap or None, 2, 1_000_000),
    ):
        if value is not None:
            require_count(name, value, least, most)
    if method == "nuts" and bootstrap:
        raise InputError(
            f"The bootstrap goes with {option('method', 'ml')}, or with map or mcem; nuts gives "
            "its own intervals."
        )
    if method != "nuts" and (draws or chains):
        raise InputError(
            f"{option('draws')} and {option('chains')} go with {option('method', 'nuts')}; "
            f"{method} does not sample."
        )
    if scheduler is not None and not bootstrap:
        raise InputError(
            f"{option('scheduler')} runs the bootstrap, so it goes with {option('bootstrap')}."
        )
    return Request(
        method, int(seed), draws, chains or 4, starts, bootstrap, schedule, False, scheduler
    )


def _unidentified(bound: BoundModel, method: str) -> Notice | None:
    """Warn that the design cannot identify the model; or refuse, if the method has no priors."""
    if not (notice := identifiability_notice(bound)):
        return None
    if not uses_priors(method):
        advice = f"With informative priors, {option('method', 'nuts')} can still give an answer."
        raise InputError(f"{notice.message} {advice}")
    opening = (
        "The priors carry this result: the ratings alone cannot give it."
        if bound.settings.has_stated_priors
        else f"The default priors carry this result, so give your own with {option('priors')}."
    )
    return replace(notice, message=f"{opening} {notice.message}")


def _in_users_order(estimates: Estimates, fitted: BoundModel, shown: BoundModel) -> Estimates:
    parts = {k: _reindex(v, fitted, shown) for k, v in vars(estimates).items() if v is not None}
    return Estimates(**parts)


def _reindex(values: Values, fitted: BoundModel, shown: BoundModel) -> Values:
    """Parameters with the raters in the order that the user had them."""
    position = {rater: j for j, rater in enumerate(fitted.coords["rater"])}
    order = [position[rater] for rater in shown.coords["rater"]]
    moved = dict(values)
    for name, dims in fitted.dims.items():
        if "rater" in dims:
            moved[name] = values[name].take(order, axis=dims.index("rater") - len(dims))
    return moved
