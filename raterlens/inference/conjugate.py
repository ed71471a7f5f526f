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
_NEGLIGIBLE_SHARE = 0.001
_CHECKED = {"prevalence": "shares of the classes", "rater_accuracy": "raters' accuracies"}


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
        notices += _stray_mode_notices(bound, Estimates(best, draws)) if draws else []
    if draws is None and request.standard_errors:
        why = (
            "The raters' matrices are too large for intervals"
            if with_prior
            else "EM gives no intervals"
        )
        notices.append(
            Notice("no-standard-errors", f"{why}. {option('bootstrap', 200)} gives them.")
        )
    log_likelihood = float(bound.evaluate(best)[0].sum())
    penalty = bound.space.n_free * np.log(np.count_nonzero(bound.informative))
    outcome = Outcome(Estimates(best, draws), modes, notices, log_likelihood)
    return replace(outcome, ic_hq=float(penalty - 2 * log_likelihood))


def _stray_mode_notices(bound: BoundModel, estimates: Estimates) -> list[Notice]:
    """Warn if an estimate at the mode lies outside the interval of the draws about it."""
    sentences = []
    for name, what in _CHECKED.items():
        if (quantity := bound.quantities.get(name)) is None:
            continue
        table = estimates.summarise(quantity, 0.95)
        estimate, lower, upper = (table[column] for column in ("estimate", "lower", "upper"))
        beyond = np.nan_to_num(np.maximum(lower - estimate, estimate - upper))
        if count := np.count_nonzero(beyond > _NEGLIGIBLE_SHARE):
            worst = beyond.argmax()
            sentences.append(
                f"For {count:,} of the {len(beyond):,} {what}, the best fit lies outside the "
                f'interval. The furthest is "{quantity.flat_labels()[worst]}", at '
                f"{estimate[worst]:.3f} against {lower[worst]:.3f} to {upper[worst]:.3f}."
            )
    if not sentences:
        return []
    message = (
        f"Some estimates are less sure than their intervals say. {' '.join(sentences)} "
        "Take anything between such an estimate and its interval as plausible too."
    )
    return [Notice("narrow-intervals", message)]


def _bootstrap(bound: BoundModel, em: ConjugateEm, best: Values, request: Request) -> Values:
    start, pattern_of, refits = bound.evaluate(best)[1][..., 0], bound.patterns.pattern_of, []
    with progress_bar("Bootstrapping", request.bootstrap, request.progress) as report:
        for number in range(request.bootstrap):
            subjects = resampled_subjects(bound, np.random.default_rng([request.seed + 1, number]))
            weights = np.bincount(pattern_of[subjects], minlength=len(start)).astype(float)
            refits.append(bound.relabel(em.run(start, request.method == "map", weights).values))
            report(len(refits))
    return {name: np.stack([refit[name] for refit in refits])[None] for name in best}
