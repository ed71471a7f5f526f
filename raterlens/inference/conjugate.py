"""`map`, `ml` and `mcem` for a model whose EM steps have a closed form."""

from dataclasses import replace

import numpy as np

from raterlens.common.arrays import Values
from raterlens.common.notices import Notice
from raterlens.common.options import option
from raterlens.common.progress import progress_bar
from raterlens.inference.bootstrap import replicate_notices, resampled_subjects
from raterlens.inference.cautions import not_converged
from raterlens.inference.optimise.modes import Mode, merged, mode_notices
from raterlens.inference.outcome import Outcome
from raterlens.models.binding.bound import BoundModel
from raterlens.models.binding.conjugate import ConjugateEm
from raterlens.results.estimates import Estimates
from raterlens.results.request import Request

_SAME_VALUE = 0.01


def by_conjugate_em(bound: BoundModel, em: ConjugateEm, request: Request) -> Outcome:
    rng, with_prior = np.random.default_rng(request.seed), request.method == "map"
    starts, found = em.starts(request.starts, rng), list[Mode]()
    with progress_bar("Running EM", len(starts), request.progress) as report:
        for start in starts:
            values, log_density, converged = em.run(start, with_prior)
            values = bound.relabel(values)
            found.append(
                Mode(np.zeros(0), log_density, 1, bound.answers(values), converged, values)
            )
            report(len(found))
    modes = merged(bound, found, _SAME_VALUE)
    best = modes[0].values or {}
    notices = [] if modes[0].converged else [not_converged("EM")]
    notices += mode_notices(bound, modes, "log posterior" if with_prior else "log-likelihood")

    draws = None
    if request.bootstrap:
        draws = _bootstrap(bound, em, best, request)
        notices += replicate_notices(request.bootstrap, request.bootstrap)
    elif with_prior and request.standard_errors:
        draws = em.draws_about(best, rng)
        draws = draws and bound.relabel(draws)
    if draws is None and request.standard_errors:
        why = (
            "The raters' matrices are too large for the textbook model's intervals"
            if with_prior
            else "EM gives the textbook model no intervals"
        )
        notices.append(
            Notice("no-standard-errors", f"{why}. {option('bootstrap', 200)} gives them.")
        )
    log_likelihood = float(bound.evaluate(best)[0].sum())
    penalty = bound.space.n_free * np.log(np.count_nonzero(bound.informative))
    outcome = Outcome(Estimates(best, draws), modes, notices, log_likelihood)
    return replace(outcome, ic_hq=float(penalty - 2 * log_likelihood))


def _bootstrap(bound: BoundModel, em: ConjugateEm, best: Values, request: Request) -> Values:
    start, pattern_of, refits = bound.evaluate(best)[1][..., 0], bound.patterns.pattern_of, []
    with progress_bar("Bootstrapping", request.bootstrap, request.progress) as report:
        for number in range(request.bootstrap):
            subjects = resampled_subjects(bound, np.random.default_rng([request.seed + 1, number]))
            weights = np.bincount(pattern_of[subjects], minlength=len(start)).astype(float)
            refits.append(bound.relabel(em.run(start, request.method == "map", weights).values))
            report(len(refits))
    return {name: np.stack([refit[name] for refit in refits])[None] for name in best}
