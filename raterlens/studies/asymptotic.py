"""Where a wrong model's estimates go with ever more subjects (Albert 2007, section 3)."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from raterlens.common.display import Shown
from raterlens.common.notices import InputError, Notice, announce, require_count
from raterlens.data.rearranging import take, with_levels
from raterlens.inference.density import Density
from raterlens.inference.identifiability import identifiability_notice
from raterlens.inference.modes import find_modes
from raterlens.models.core.model import Model, bind, require_model
from raterlens.studies.scenario import Scenario

_MOST_PATTERNS = 100_000
_SUBJECTS = 10_000  # the weights' sum, which gives the search's tolerances their meaning
_STARTS = 120


@dataclass(frozen=True, eq=False, repr=False)
class AsymptoticBias(Shown):
    """The result of `raterlens.asymptotic_bias`.

    Attributes:
        table: by quantity and label, the `truth`, the `limit` of the estimates, and the `bias`.
        true_log_likelihood, log_likelihood: a subject's expected log-likelihood under the true
            model, and under the working one at its best.
        modes: the working model's peaks, best first, as for a `Fit`.
        warnings: what limits trust in the result.
    """

    table: pd.DataFrame
    true_log_likelihood: float
    log_likelihood: float
    modes: pd.DataFrame
    warnings: tuple[Notice, ...]

    def _parts(self) -> list[str | pd.DataFrame]:
        return [self.table]

    def _title(self) -> str:
        return (
            f"Expected log-likelihood of a subject: {self.true_log_likelihood:.4f} under the true "
            f"model, and {self.log_likelihood:.4f} under the working one"
        )


def asymptotic_bias(scenario: Scenario, working: Model, *, seed: int = 0) -> AsymptoticBias:
    """Maximise the working model's expected log-likelihood, summed exactly over all patterns.

    Both models need fixed raters and no covariates. The scenario needs no number of subjects.
    `seed` sets only the starts of the search.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario but got {type(scenario).__name__}.")
    require_count("seed", seed, 0)
    if (
        scenario.like
        or scenario.verified
        or scenario.subject_covariates
        or scenario.rater_covariates
    ):
        raise InputError(
            "Asymptotic bias needs plain raters: no like, covariates or verified share."
        )
    scenario = replace(scenario, subjects=1)
    one = scenario.simulate(0)
    levels, raters = len(one.levels), len(one.raters)
    if levels**raters > _MOST_PATTERNS:
        raise InputError(
            f"{raters} raters on {levels} levels give {levels**raters:,} patterns, and at most "
            f"{_MOST_PATTERNS:,} can be summed. Use fewer raters, or simulate large studies."
        )
    every = take(one, np.zeros(levels**raters, dtype=np.int64))
    every = with_levels(every, np.ravel(list(product(range(levels), repeat=raters))))
    true, fitted = bind(scenario.model, every, 1), bind(require_model(working), every)
    if true.space.n_effects or fitted.space.n_effects:
        raise InputError(
            "Random raters tie the subjects together, so their patterns cannot be summed."
        )

    rng = np.random.default_rng(seed)
    pointwise = true.evaluate(true.check_parameters(scenario.parameters, rng))[0]
    chances = np.exp(pointwise + true.log_constants())
    with threadpool_limits(1):
        notices = [notice] if (notice := identifiability_notice(fitted)) else []
        modes = find_modes(
            Density(fitted, with_prior=False).weighted(_SUBJECTS * chances),
            False,
            _STARTS,
            rng,
            False,
        )
    peaks = fitted.answer_table(fitted.from_free(np.array([mode.point for mode in modes])))
    peaks.insert(0, "starts", [mode.starts for mode in modes])
    constant = chances @ fitted.log_constants()
    peaks.insert(0, "log_density", [mode.log_density / _SUBJECTS + constant for mode in modes])

    truths = scenario._truths(working)
    notices += scenario._order_notices()
    rows = [
        (name, label, truths.get(name, {}).get(label, np.nan), limit)
        for name, answer in modes[0].answers.items()
        for label, limit in zip(
            fitted.quantities[name].flat_labels(), np.ravel(answer), strict=True
        )
    ]
    table = pd.DataFrame(rows, columns=["quantity", "label", "truth", "limit"])
    table = table.assign(bias=table["limit"] - table["truth"]).set_index(["quantity", "label"])
    announce(notices)
    expected = float(chances @ np.log(chances.clip(1e-300)))
    return AsymptoticBias(
        table, expected, float(peaks["log_density"].iloc[0]), peaks, tuple(notices)
    )
