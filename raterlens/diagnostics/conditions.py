"""`compare_conditions`: how two ways of reading differ, and whether one is no worse."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from raterlens.common.notices import InputError, checked_margin
from raterlens.common.options import option
from raterlens.models.binding.model import options_of
from raterlens.results.fit import Fit, require_fit

# By whom a difference is for, its quantity.
READERS = {"these": "mean_auc_difference", "in general": "population_auc_difference"}


def compare_conditions(
    fit: Fit, *, margin: float | None = None, ci_prob: float = 0.95
) -> pd.DataFrame:
    """The mean AUC under each condition less that under each other, in both orders.

    Rows are by `condition`, `other` and `readers`, who are "these" or those "in general". Beside
    the estimate and its interval, `chance_better` is the chance that the difference is above 0, and
    `chance_no_worse` that it is above minus the `margin`. The chances need posterior draws.

    Args:
        fit: of an `AccuracyModel` with a `condition`.
        margin: by default the model's own. Without one, there is no `chance_no_worse`.
    """
    quantities = require_fit(fit).internals.quantities
    if "mean_auc_difference" not in quantities:
        raise InputError(
            f"{fit.model!r} compares no conditions. Fit AccuracyModel with {option('condition')}."
        )
    options = options_of(fit.model)
    margin = options["margin"] if margin is None else checked_margin(margin, options["condition"])
    limits = {"chance_better": 0.0} | ({} if margin is None else {"chance_no_worse": -margin})

    def chance_above(name: str, sign: int, limit: float) -> np.ndarray | float:
        if not fit.internals.has_posterior:
            return np.nan
        quantity, draws = quantities[name], fit.internals.reported.sample()
        excess = sign * quantity.compute(draws) - limit
        above = (
            ndtr(excess / np.sqrt(quantity.variance(draws))) if quantity.variance else excess > 0
        )
        return above.mean(axis=(0, 1))

    tables = []
    for readers, name in READERS.items():
        forwards = fit.summary(name, ci_prob=ci_prob)
        backwards = forwards.assign(
            estimate=-forwards["estimate"], lower=-forwards["upper"], upper=-forwards["lower"]
        ).swaplevel()
        for sign, table in ((1, forwards), (-1, backwards.rename_axis(["condition", "other"]))):
            chances = {key: chance_above(name, sign, limit) for key, limit in limits.items()}
            tables.append(table.assign(readers=readers, **chances))
    whole = pd.concat(tables).set_index("readers", append=True)
    order = fit.internals.bound.coords["condition"]
    return whole.loc[[(a, b, who) for a in order for b in order if a != b for who in READERS]]
