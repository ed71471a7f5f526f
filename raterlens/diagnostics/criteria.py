"""How well a fit predicts a new subject's ratings, with class and subject effect integrated out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from raterlens.common.arrays import FloatArray
from raterlens.common.progress import progress_bar
from raterlens.results.fit import Fit
from raterlens.results.internals import log_likelihoods

_MOST_NUMBERS = 4e7
_LEAST_DRAWS = 1000
_MOST_RHAT = 1.05  # one mean is wanted of a refit, not the ends of intervals
_LEAST_TO_SMOOTH = 30  # draws


@dataclass(frozen=True)
class Scores:
    """Predictive scores by pattern of ratings, which all subjects with that pattern share."""

    fitted: FloatArray  # the log of the posterior mean of the likelihood
    loo: FloatArray
    waic: FloatArray
    pareto_k: FloatArray  # NaN once a refit has replaced the approximation
    good_k: float


def pointwise_log_likelihoods(fit: Fit) -> FloatArray:
    """Log-likelihoods by (chain, draw, pattern), at as many draws as there is room for."""
    patterns = len(fit.internals.bound.patterns.populations)
    return fit.internals.log_likelihoods(max(int(_MOST_NUMBERS / patterns), _LEAST_DRAWS))


def predictive_scores(fit: Fit) -> Scores:
    """PSIS-LOO (Vehtari, Gelman and Gabry 2017) and WAIC (Watanabe 2010), on the log scale."""
    from arviz_stats.base import array_stats

    pointwise = pointwise_log_likelihoods(fit)
    draws, patterns = pointwise.shape[0] * pointwise.shape[1], pointwise.shape[2]
    fitted = logsumexp(pointwise, axis=(0, 1)) - np.log(draws)
    loo, pareto_k = fitted.copy(), np.zeros(patterns)
    varied = np.ptp(pointwise, axis=(0, 1)) > 1e-7  # not so for a subject without ratings
    efficiency = float(
        np.nan_to_num(array_stats.ess(pointwise.sum(axis=-1), method="mean") / draws)
    )
    if draws < _LEAST_TO_SMOOTH:  # plain importance sampling, which is marked as unreliable
        loo, pareto_k[varied] = np.log(draws) - logsumexp(-pointwise, axis=(0, 1)), np.inf
    else:
        loo[varied], pareto_k[varied], _ = array_stats.loo(
            np.moveaxis(pointwise[..., varied], -1, 0), r_eff=float(np.clip(efficiency, 0.05, 1))
        )
    waic = fitted - pointwise.var(axis=(0, 1), ddof=1)
    pareto_k = np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf)
    return Scores(fitted, loo, waic, pareto_k, min(1 - 1 / np.log10(draws), 0.7))


def refitted(fit: Fit, scores: Scores, patterns: np.ndarray, progress: bool) -> Scores:
    """Exact LOO for these patterns, each by sampling again without one subject who has it.

    Where that does not converge, the approximation is kept.
    """
    from raterlens.inference.density import Density
    from raterlens.inference.sampling import sample

    bound, request = fit.internals.bound, fit.internals.request
    loo, pareto_k = scores.loo.copy(), scores.pareto_k.copy()
    density = Density(bound, with_prior=True)
    with (
        threadpool_limits(1),
        progress_bar("Refitting without each hard subject", len(patterns), progress) as report,
    ):
        for done, pattern in enumerate(patterns):
            subject = int(np.argmax(bound.patterns.pattern_of == pattern))
            without = density.weighted(np.arange(len(fit.ratings.subjects)) != subject)
            rng = np.random.default_rng([fit.seed, subject])
            result = sample(without, request.chains, request.draws, rng, progress=False)
            if result.convergence.max_rhat <= _MOST_RHAT:
                pointwise = log_likelihoods(bound, result.draws)[..., pattern]
                loo[pattern], pareto_k[pattern] = (
                    logsumexp(pointwise) - np.log(pointwise.size),
                    np.nan,
                )
            report(done + 1)
    return replace(scores, loo=loo, pareto_k=pareto_k)
