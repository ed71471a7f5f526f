"""Which answers rest on the priors, by power-scaling (Kallioinen et al. 2024)."""

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray
from raterlens.common.notices import InputError
from raterlens.results.estimates import REORDERING, thinned
from raterlens.results.fit import Fit, require_fit
from raterlens.results.internals import refuse_if_extended

THRESHOLD = 0.05
_POWERS = (0.99, 1.01)
_DRAWS = 4000


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """How each reported quantity responds when the prior, or the likelihood, is raised to a power.

    Columns, by `quantity` and `label`:
        prior, likelihood: how fast the quantity's posterior changes, as a distance between
            distributions. Above 0.05 counts as sensitive.
        shift: to first order, how far the estimate would move were the prior counted twice.
        driven_by: "ratings" unless it is sensitive to the prior; then "prior" if it is more so
            than to the likelihood, and otherwise "both".

    A Dirichlet or Beta is scaled through its concentrations, as a number of earlier subjects.
    """
    from arviz_stats.base import array_stats

    if require_fit(fit).method != "nuts":
        raise InputError(f"Power-scaling needs draws, and {fit.method} has none. Fit by nuts.")
    refuse_if_extended(
        fit.internals.extension,
        "Sensitivity to the priors",
        "In PyMC, call pm.stats.compute_log_prior and pm.compute_log_likelihood, then az.psense.",
    )
    bound, sample = fit.internals.bound, fit.internals.estimates.sample(_DRAWS)
    # In logits, doubling the log density of a Dirichlet or Beta doubles its concentrations. In the
    # probabilities it would leave a flat prior as it is, and make a U-shaped one improper.
    scalable_log_prior = bound.graph.log_priors(sample, in_logits=True)
    if REORDERING in fit.internals.statistics:
        scalable_log_prior[REORDERING] = thinned(fit.internals.statistics[REORDERING], _DRAWS)
    log_densities = {
        "prior": np.sum(list(scalable_log_prior.values()), axis=0),
        "likelihood": fit.internals.log_likelihoods(_DRAWS)
        @ np.bincount(bound.patterns.pattern_of),
    }

    def weights(log_density: FloatArray, power: float) -> FloatArray:
        if np.ptp(log_density) < 1e-9:
            return np.ones_like(log_density)
        logs = array_stats.power_scale_lw(log_density, power, axis=(0, 1))
        return np.exp(logs - logs.max())

    scaled = {k: [weights(v, power) for power in _POWERS] for k, v in log_densities.items()}
    centred = log_densities["prior"] - log_densities["prior"].mean()
    tables = {}
    for name, quantity in bound.quantities.items():
        if not quantity.tracked:
            continue
        values = np.moveaxis(quantity.compute(sample).reshape(*centred.shape, -1), -1, 0)
        with np.errstate(invalid="ignore"):  # a quantity that never varies
            columns = {
                part: [array_stats.power_scale_sense(v, *both, *_POWERS).item() for v in values]
                for part, both in scaled.items()
            }
        columns["shift"] = (np.log(2) * (values * centred).mean(axis=(1, 2))).tolist()
        tables[name] = pd.DataFrame(columns, quantity.flat_labels())
    table = pd.concat(tables, names=["quantity", "label"]).fillna(0.0)
    sensitive, stronger = table["prior"] >= THRESHOLD, table["prior"] > table["likelihood"]
    return table.assign(
        driven_by=np.where(sensitive, np.where(stronger, "prior", "both"), "ratings")
    )
