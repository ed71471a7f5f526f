"""The fitting methods. Each returns an `Outcome`."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from raterlens.common.arrays import Values
from raterlens.common.notices import Notice
from raterlens.common.options import option, uses_priors
from raterlens.common.progress import progress_bar
from raterlens.data.rearranging import with_codes
from raterlens.data.record import ratings_per_subject
from raterlens.inference.bootstrap import bootstrap
from raterlens.inference.cautions import OFTEN_REVERSED, not_converged
from raterlens.inference.density import Density
from raterlens.inference.em import Run, monte_carlo_em, plain_em
from raterlens.inference.modes import (
    Mode,
    disagree,
    merged,
    mode_notices,
)
from raterlens.inference.search import GradientSearch, Search
from raterlens.models.core.bound import BoundModel
from raterlens.results.estimates import Estimates, Percentiles, Request

_PEAK = "best peak"
_SAME_END = 0.5  # log-likelihood


@dataclass(frozen=True)
class Outcome:
    estimates: Estimates
    modes: list[Mode]
    notices: list[Notice]
    log_likelihood: float | None = None
    log_likelihood_error: float | None = None
    ic_hq: float | None = None
    convergence: dict[str, float] = field(default_factory=dict)
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    trace: pd.DataFrame | None = None
    percentiles: Percentiles = "weibull"


def by_optimising(search: Search, request: Request) -> Outcome:
    """Maximum likelihood, or the posterior's mode in the coordinates in which it is sampled."""
    bound, with_prior, modes = search.bound, uses_priors(request.method), search.modes()
    best = search.refine(modes[0])
    notices = [] if best.converged else [not_converged("EM" if bound.em else "The optimiser")]
    notices += mode_notices(bound, modes, "log posterior" if with_prior else "log-likelihood")
    notices += _order_notices(bound, best.values, with_prior and bound.priors_order_classes)
    return _at_peak(search, best, modes, notices, request)


def _at_peak(
    search: Search, best: Mode, modes: list[Mode], notices: list[Notice], request: Request
) -> Outcome:
    """The log-likelihood and the intervals at an optimum, however it was reached."""
    bound, peak = search.bound, search.measure(best)
    estimates, caveats = peak.estimates, peak.caveats
    if request.bootstrap:
        draws, caveats = bootstrap(search.refit(best, modes), request, search.compiled)
        estimates = replace(estimates, draws=draws)
        caveats += [_bootstrap_at_boundary()] if peak.on_boundary else []
    if bound.design.weights is not None and (values := estimates.optimum):
        whole = bound.by_pattern(values)[bound.patterns.pattern_of] - bound.evaluate(values)[0]
        peak = peak._replace(log_likelihood=peak.log_likelihood + float(whole.sum()))
    penalty = bound.space.n_free * np.log(np.count_nonzero(ratings_per_subject(bound.ratings)))
    return Outcome(
        estimates,
        modes,
        notices + peak.notices + caveats,
        peak.log_likelihood,
        peak.log_likelihood_error,
        float(penalty - 2 * (peak.log_likelihood + peak.shortfall)),
        percentiles=search.percentiles,
    )


def by_em(density: Density, request: Request) -> Outcome:
    """EM from distant starts and, where there may be several peaks, from the best one known."""
    bound, rng = density.bound, np.random.default_rng(request.seed)
    search = GradientSearch(density, request, rng)
    modes = search.modes() if bound.settings.multimodal else []
    starts = {label: density.point(values) for label, values in bound.distant_starts(rng).items()}
    if modes:
        starts[_PEAK] = modes[0].point

    runs, plain = {}, None if bound.space.n_effects else plain_em(density)
    with progress_bar("Running EM from each start", len(starts), request.progress) as report:
        for label, start in starts.items():
            runs[label] = (
                plain(start) if plain else monte_carlo_em(density, start, request.schedule, rng)
            )
            report(len(runs))

    ends = {}
    for label, run in runs.items():
        values = bound.relabel(bound.from_free(run.estimate))
        answers, point = bound.answers(values), density.point(values)
        ends[label] = Mode(values, run.log_densities[-1], 1, answers, point=point)
    # Among runs that nearly tie, prefer one that converged.
    winner = max(runs, key=lambda label: ends[label].log_density + 0.2 * runs[label].converged)
    modes = merged(bound, modes + [end for k, end in ends.items() if k != _PEAK], _SAME_END)
    notices = [] if runs[winner].converged else [not_converged("EM")]
    notices += _disagreeing_starts(bound, ends, winner)
    notices += _order_notices(bound, ends[winner].values, False)
    notices += mode_notices(bound, modes, "log-likelihood") if bound.settings.multimodal else []
    outcome = _at_peak(search, ends[winner], modes, notices, request)
    return replace(outcome, trace=_trace(bound, runs))


def by_sampling(density: Density, request: Request, identified: bool) -> Outcome:
    """NUTS, beside a search for the likelihood's peaks, which the chains alone may not show."""
    # The other methods need not wait for nutpie to be imported.
    from raterlens.inference.convergence import convergence_notices
    from raterlens.inference.sampling import sample

    bound = density.bound
    search_rng, rng = np.random.default_rng(request.seed).spawn(2)
    modes, plain = [], bound
    if "cluster" in bound.coords:  # whose effects have no likelihood without their prior
        plain = bound.rebind(with_codes(bound.ratings, cluster_effects=False), bound.refinement)
    if identified and bound.settings.multimodal and not bound.settings.rests_on_priors:
        modes = GradientSearch(Density(plain, with_prior=False), request, search_rng).modes()
    result = sample(density, request.chains, request.draws, rng, request.progress)

    notices = convergence_notices(bound, result.draws, result.convergence)
    notices += _order_notices(bound, result.draws, bound.priors_order_classes)
    if modes:
        answers = {k: v.mean(axis=(0, 1)) for k, v in bound.answers(result.draws).items()}
        notices += mode_notices(bound, modes, "log-likelihood", answers)
    figures = result.convergence.figures()
    estimates = Estimates(draws=result.draws)
    return Outcome(
        estimates,
        modes if plain is bound else [],
        notices,
        convergence=figures,
        statistics=result.statistics,
    )


def _trace(bound: BoundModel, runs: dict[str, Run]) -> pd.DataFrame:
    tables = {}
    for label, run in runs.items():
        table = bound.answer_table(bound.relabel(bound.from_free(run.points)))
        table.insert(0, "log_likelihood", run.log_densities)
        table.insert(0, "draws", run.sizes)
        tables[label] = table
    return pd.concat(tables, names=["start", "iteration"])


def _disagreeing_starts(bound: BoundModel, ends: dict[str, Mode], winner: str) -> list[Notice]:
    best = ends[winner]
    others = [
        f"{label}: {bound.functions.in_words(end.answers)} (log-likelihood {end.log_density:.1f})"
        for label, end in ends.items()
        if end.log_density < best.log_density - _SAME_END
        or disagree(bound, end.answers, best.answers)
    ]
    if not others:
        return []
    message = (
        f"EM did not reach the same answer from every start. The estimates are from {winner}. "
        f"Others ended at {'; '.join(others)}."
    )
    return [Notice("starts-disagree", message)]


def _order_notices(bound: BoundModel, values: Values, by_priors: bool) -> list[Notice]:
    named = (by_priors or bound.uses_truth) and bound.ratings.ordered
    if not named or bound.ascending(values).mean() > 1 - OFTEN_REVERSED:
        return []
    source, check = (
        ("The truth says", "truth") if bound.uses_truth else ("Your priors say", "priors")
    )
    message = (
        f"{source} which class is which, but a later class often has the lower ratings. "
        f"Check that the {check}, and the order of the levels, are the right way round."
    )
    return [Notice("classes-reversed", message)]


def _bootstrap_at_boundary() -> Notice:
    message = (
        "The best fit lies on the boundary, where bootstrap intervals can be too narrow. A "
        "quantity that every replicate puts at the end of its range gets no interval; "
        f"{option('method', 'nuts')} gives one."
    )
    return Notice("boundary", message)
