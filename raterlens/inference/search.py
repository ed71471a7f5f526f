"""How the peaks of a likelihood or posterior are found, measured and found again in a bootstrap.

There are two ways, behind one `Search`: by the density's gradient, and by closed-form EM.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from raterlens.backend.coordinates import LARGEST_SCALE
from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option, uses_priors
from raterlens.common.progress import progress_bar
from raterlens.inference import marginal
from raterlens.inference.bootstrap import Refit, resampled_subjects
from raterlens.inference.density import Density, LowerBound
from raterlens.inference.marginal import maximise_marginal
from raterlens.inference.modes import (
    PLAUSIBLE,
    SAME_VALUE,
    Mode,
    at_limit,
    find_modes,
    maximise_in_order,
    merged,
    on_boundary,
    plausible,
)
from raterlens.likelihood import mixture
from raterlens.likelihood.simulation import simulate
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.functions import ClosedFormEm
from raterlens.models.core.graph import Space
from raterlens.results.estimates import DELTA_STEP, Estimates, Percentiles, Request

_STARTS_FOR_ONE_PEAK = 2
_STARTS_WITH_EFFECTS = 20
_RUNAWAY = 10.0
_MOST_REFINED = 4
_ROUGH = 0.1  # standard errors of Monte-Carlo noise
_MOST_MODES = 4
_FRESH_STARTS = 2
_REFIT_PRECISION = 0.15  # standard errors; it adds 1% to the spread of the replicates
_PRECISION = 0.015  # standard errors of Monte-Carlo noise in an estimate
_STEP = 1e-4
# A standard error beyond this, in logits, logs or probits, means that the log density is flat.
_FLAT = 30.0
_NOISY_MARGIN = 0.03
_MOST_PARAMETERS = 2000


class Peak(NamedTuple):
    """The best peak, measured."""

    estimates: Estimates
    log_likelihood: float
    notices: list[Notice]
    caveats: list[Notice]  # on its intervals, which a bootstrap would replace
    log_likelihood_error: float | None = None
    shortfall: float = 0.0  # what the criterion `Fit.ic_hq` adds to the log-likelihood
    on_boundary: bool = False


class Search(Protocol):
    bound: BoundModel
    percentiles: Percentiles  # how draws about its peak become an interval
    compiled: bool  # it works outside Python, and so gains from threads

    def modes(self) -> list[Mode]:
        """The distinct peaks, best first."""

    def refine(self, best: Mode) -> Mode:
        """The best peak, to full precision."""

    def measure(self, best: Mode) -> Peak:
        """The log-likelihood at the best peak, and what its intervals come from."""

    def refit(self, best: Mode, modes: list[Mode]) -> Refit:
        """A function that fits one bootstrap replicate."""


class GradientSearch:
    """Find peaks by L-BFGS on the block's density, with any random raters integrated out."""

    percentiles: Percentiles = "weibull"
    compiled = True

    def __init__(self, density: Density, request: Request, rng: np.random.Generator) -> None:
        self.density, self.bound, self.request, self.rng = density, density.bound, request, rng
        self.keep_labels = density.with_prior and self.bound.priors_order_classes

    def modes(self) -> list[Mode]:
        """The peaks are found by the accurate rule of integration, since a fixed one invents some.

        With random raters they are found on a lower bound, and the leading ones are then maximised
        on the marginal density.
        """
        density, bound, request, rng = self.density, self.bound, self.request, _search_rng()
        if bound.design.quadrature != "auto":
            density = Density(bound.refined(), with_prior=density.with_prior)
        starts = request.starts or (None if bound.settings.multimodal else _STARTS_FOR_ONE_PEAK)
        if not bound.space.n_effects:
            thorough = request.method != "nuts"  # whose estimates do not rest on the search
            return find_modes(density, self.keep_labels, starts, rng, request.progress, thorough)
        starts = starts or _STARTS_WITH_EFFECTS
        rough = find_modes(
            LowerBound(density, rng), self.keep_labels, starts, rng, request.progress
        )
        # A small class whose scale runs away is a spurious peak, and by far the slowest to refine.
        scales = np.flatnonzero(bound.space.coordinates == "log")
        rough = [mode for mode in rough if mode.point[scales].max() < np.log(_RUNAWAY)] or rough
        modes, precision = [], _ROUGH if len(rough) > 1 else np.inf  # one peak needs no ranking
        for mode in rough[:_MOST_REFINED]:
            if mode.log_density > rough[0].log_density - 2 * PLAUSIBLE:
                start = mode.point[: bound.space.size]
                last, _ = maximise_marginal(density, start, precision, rng, rough=True)
                values = bound.from_free(last.point)
                moved = replace(
                    mode, point=last.point, values=values, answers=bound.answers(values)
                )
                modes.append(replace(moved, log_density=last.log_density))
        return merged(bound, modes, tolerance=0.5)

    def refine(self, best: Mode) -> Mode:
        space, noise = self.bound.space, self.request.noise_allowance
        if space.n_effects:
            # The precision is that of the noisiest axis, so loosen it as the parameters multiply.
            precision = noise * _PRECISION * max(1, np.sqrt(space.n_parameters / 6))
            with progress_bar("Integrating over the raters", None, self.request.progress):
                last, converged = maximise_marginal(
                    self.density, best.point, precision, self.rng, noise > 1
                )
            point = last.point
        elif self.bound.design.quadrature != "auto":
            point, converged = maximise_in_order(self.density, best.point, self.keep_labels)
        else:
            return best
        return replace(best, point=point, values=self.bound.from_free(point), converged=converged)

    def measure(self, best: Mode) -> Peak:
        """The peak's log-likelihood, and the steps of the delta method."""
        density, bound, space, point = self.density, self.bound, self.bound.space, best.point
        notices = _limit_notices(density, point)
        if space.n_effects:
            sample, weighted = marginal.estimate_marginal(
                density, point, self.request.noise_allowance, self.rng
            )
            point = weighted.weights @ weighted.points
            effects = bound.from_free(marginal.resample(weighted, self.rng)[None])
            gradient = marginal.free_gradient(sample, weighted)
            peak = Peak(
                Estimates(bound.from_free(point), effects=effects),
                weighted.log_density - _log_prior(density, point),
                notices + marginal.weight_notices(weighted, bound.ratings),
                [],
                weighted.log_density_error,
                marginal.distance_from_normal(sample, weighted),
            )
        else:
            values, gradient = bound.from_free(point), lambda free: density(free)[1]
            peak = Peak(Estimates(values), float(bound.evaluate(values)[0].sum()), notices, [])
        peak = peak._replace(on_boundary=bool(on_boundary(space, point).any()))
        if not self.request.standard_errors:
            return peak
        moves, caveats = _delta_method_steps(space, point, gradient, density.with_prior)
        if moves is None:
            return peak._replace(caveats=caveats)
        if space.n_effects:  # their mode moves with the parameters
            laplace = sample.laplace
            slope = laplace.coordinates.to_free(laplace.origin)[1]
            along = (moves / np.where(slope == 0, np.inf, slope)) @ laplace.mode_slopes.T
            moves = np.hstack([moves, along])
        points = bound.from_free(point + np.stack([moves, -moves]))
        estimates = replace(peak.estimates, delta_method_points=points)
        return peak._replace(estimates=estimates, caveats=caveats)

    def refit(self, best: Mode, modes: list[Mode]) -> Refit:
        starts = [best.point, *(mode.point for mode in plausible(modes)[1:_MOST_MODES])]
        return partial(self._simulated if self.bound.space.n_effects else self._resampled, starts)

    def _resampled(self, starts: list[FloatArray], rng: np.random.Generator) -> Values | None:
        """Refit to resampled subjects (Albert 2007).

        It takes the best of several starts, so that the spread includes the doubt between peaks.
        """
        bound, subjects = self.bound, resampled_subjects(self.bound, rng)
        density = self.density.weighted(np.bincount(subjects, None, len(bound.ratings.subjects)))
        starts = starts + [density.point(bound.random_start(rng)) for _ in range(_FRESH_STARTS)]
        optima = [maximise_in_order(density, start, self.keep_labels, 1e-10) for start in starts]
        best = max(optima, key=lambda optimum: density.log_density(optimum.point))
        if not best.converged:
            best = maximise_in_order(density, best.point, self.keep_labels, 1e-10)
        return bound.from_free(best.point) if best.converged else None

    def _simulated(self, starts: list[FloatArray], rng: np.random.Generator) -> Values | None:
        """Refit to new subjects and new raters, simulated from the estimate in the same design.

        Resampling the raters instead would count a rater drawn twice as two who agree perfectly,
        and make the intervals far too wide. None if the replicate cannot be fitted.
        """
        bound = self.bound
        values = bound.from_free(starts[0])
        scores = mixture.draw(values.get("rater_mixture"), values["rater_score"].size, rng)
        values["rater_score"] = scores.reshape(values["rater_score"].shape)
        values = bound.graph.with_derived(values)
        replicate = bound.with_levels(simulate(bound.design, bound.terms(values), rng).levels)
        try:
            replicate.design_notices("ml")
            refitted = Density(replicate, with_prior=self.density.with_prior)
        except InputError:
            return None
        lower_bound, fixed = LowerBound(refitted, rng), bound.space.n_parameters
        optima = []
        for start in starts:
            values = bound.from_free(np.append(start[:fixed], np.zeros(bound.space.n_effects)))
            optima.append(
                maximise_in_order(lower_bound, lower_bound.point(values), self.keep_labels, 1e-7)
            )
        rough = max((optimum.point for optimum in optima), key=lower_bound.log_density)
        last, settled = maximise_marginal(
            refitted, rough[: bound.space.size], _REFIT_PRECISION, rng
        )
        return bound.from_free(last.point) if settled else None


class EmSearch:
    """Find peaks by the likelihood's own closed-form EM, which needs no graph and no gradient."""

    percentiles: Percentiles = "spanning"  # a mode can lie outside its draws
    compiled = False

    def __init__(self, bound: BoundModel, request: Request, rng: np.random.Generator) -> None:
        self.bound, self.request, self.rng = bound, request, rng
        self.with_prior = uses_priors(request.method)

    @property
    def em(self) -> ClosedFormEm:
        assert self.bound.em
        return self.bound.em

    def modes(self) -> list[Mode]:
        starts, found = self.em.starts(self.request.starts, _search_rng()), []
        with progress_bar("Running EM", len(starts), self.request.progress) as report:
            for start in starts:
                values, log_density, converged = self.em.run(start, self.with_prior)
                values = self.bound.relabel(values)
                found.append(Mode(values, log_density, 1, self.bound.answers(values), converged))
                report(len(found))
        return merged(self.bound, found, SAME_VALUE)

    def refine(self, best: Mode) -> Mode:
        return best

    def measure(self, best: Mode) -> Peak:
        """The peak's log-likelihood, and under map, posterior draws about it."""
        draws, caveats = None, []
        if self.request.standard_errors and not self.request.bootstrap:
            draws = self.em.draws_about(best.values, self.rng) if self.with_prior else None
            why = (
                "The raters' matrices are too large for the textbook model's intervals"
                if self.with_prior
                else "EM gives the textbook model no intervals"
            )
            message = f"{why}. {option('bootstrap', 200)} gives them."
            caveats = [] if draws else [Notice("no-standard-errors", message)]
        estimates = Estimates(best.values, draws and self.bound.relabel(draws))
        return Peak(estimates, float(self.bound.evaluate(best.values)[0].sum()), [], caveats)

    def refit(self, best: Mode, modes: list[Mode]) -> Refit:
        return partial(self._resampled, self.bound.class_posterior(best.values))

    def _resampled(self, start: FloatArray, rng: np.random.Generator) -> Values:
        patterns = self.bound.patterns.pattern_of[resampled_subjects(self.bound, rng)]
        weights = np.bincount(patterns, minlength=len(start)).astype(float)
        return self.bound.relabel(self.em.run(start, self.with_prior, weights).values)


def _search_rng() -> np.random.Generator:
    """The starts are always the same, so that which peak is reported never depends on the seed."""
    return np.random.default_rng(0)


def _log_prior(density: Density, point: FloatArray) -> float:
    """What the density adds to the likelihood."""
    if not density.with_prior:
        return 0.0
    return density(point)[0] - Density(density.bound, with_prior=False)(point)[0]


def _limit_notices(density: Density, best: FloatArray) -> list[Notice]:
    if not at_limit(density.bound.space, best):
        return []
    message = (
        f"A scale ran to its limit of {LARGEST_SCALE:g}, so the estimates are not at a true "
        "maximum. This happens when raters agree perfectly on a group of subjects. Use "
        f"{option('method', 'nuts')}, whose priors keep it finite."
    )
    return [Notice("unbounded-scale", message)]


def _delta_method_steps(
    space: Space,
    optimum: FloatArray,
    gradient: Callable[[FloatArray], FloatArray],
    with_prior: bool,
) -> tuple[FloatArray | None, list[Notice]]:
    """The steps to `Estimates.delta_method_points`, if the method holds, and any caveat.

    `gradient` and the moves are over the parameters alone, without the random effects. Where there
    are such effects the bootstrap is slow, so parameters on the boundary are held there instead.
    """
    size = space.n_parameters
    held = on_boundary(space, optimum)[:size]
    if held.any() and not space.n_effects:
        return None, [_boundary_notice(space, held, "it has no delta-method standard errors")]
    if size > _MOST_PARAMETERS:
        message = f"With {size:,} parameters, delta-method standard errors are not computed."
        return None, [Notice("no-standard-errors", f"{message} {_advice()}")]

    idle = space.idle[:size] & (not with_prior)  # a prior gives these a curvature too
    centre, information = optimum[:size], np.zeros((size, size))
    for i in np.flatnonzero(~held & ~idle):
        move = _STEP * (np.arange(size) == i)
        information[i] = (gradient(centre - move) - gradient(centre + move)) / (2 * _STEP)
    if space.n_effects:  # Monte-Carlo noise leaves an optimum just short of the boundary
        held |= on_boundary(space, optimum, _NOISY_MARGIN)[:size] & (np.diag(information) < 0.03)
    free = np.flatnonzero(~held & ~idle)
    curvatures, axes = np.linalg.eigh((information + information.T)[np.ix_(free, free)] / 2)
    if not len(free) or curvatures[0] < _FLAT**-2:
        name = space.owners[free[np.abs(axes[:, 0]).argmax()]] if len(free) else "everything"
        message = (
            f"The fit is flat around its optimum, so it has no delta-method standard errors. The "
            f"ratings leave {name} undetermined, or push it without limit. {_advice()}"
        )
        return None, [Notice("flat-optimum", message)]
    moves = np.zeros((len(free), size))
    moves[:, free] = DELTA_STEP * (axes / np.sqrt(curvatures)).T
    consequence = "its intervals take that as known and may be too narrow"
    return moves, [_boundary_notice(space, held, consequence)] if held.any() else []


def _boundary_notice(space: Space, held: BoolArray, consequence: str) -> Notice:
    names = listing(list(dict.fromkeys(space.owners[: len(held)][held])))
    message = (
        f"The best fit lies on the boundary, so {consequence}. It takes {held.sum()} of its "
        f"{space.n_free} parameters (in {names}) to the end of their range, as with a variance of "
        f"zero or a level that is never given. {_advice()}"
    )
    return Notice("boundary", message)


def _advice() -> str:
    return f"For sound intervals, use {option('bootstrap', 800)} or {option('method', 'nuts')}."
