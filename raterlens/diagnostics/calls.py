"""Predictive values at a given prevalence, and differences between raters or tests."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import InputError, require_choice, require_probability
from raterlens.common.options import EVERYONE
from raterlens.models.core.quantity import Quantity
from raterlens.models.parts.curves import calls_of, of_calls
from raterlens.results.fit import Fit, require_fit

_COMPARABLE = ("sensitivity", "specificity", "youden", "auc")
_MOST_PAIRS = 20_000


def predictive_values(fit: Fit, prevalence: float, *, ci_prob: float = 0.95) -> pd.DataFrame:
    """Each rater's `ppv` and `npv` where the disease has this prevalence.

    Those at the study's own are `fit.summary("ppv")` and `fit.summary("npv")`.
    """
    require_probability("prevalence", prevalence)
    calls = calls_of(_of_two_classes(fit))
    shares = np.array([1 - prevalence, prevalence])
    given = Quantity({"class": ("0", "1")}, lambda values: shares)
    found = of_calls(fit.ratings, *calls, given)
    tables = {name: fit.internals.summarise(found[name], ci_prob) for name in ("ppv", "npv")}
    return pd.concat(tables, names=["quantity"])


def differences(fit: Fit, quantity: str = "sensitivity", *, ci_prob: float = 0.95) -> pd.DataFrame:
    """Each rater's figure less each other's, with `chance_better`: that the first is the higher.

    `quantity` is sensitivity, specificity, youden or auc. The chance needs posterior draws. Raters
    are compared at the same threshold and condition, and a test's subgroups also with each other.
    """
    own = _of_two_classes(fit)
    require_choice("quantity", quantity, [name for name in _COMPARABLE if name in own])
    figure = own.get(f"rater_{quantity}", own[quantity])
    keys = figure.index().to_frame(index=False)
    if "rater" not in keys:
        raise InputError(f"{fit.model!r} gives no {quantity} for each rater.")
    names = keys["rater"]
    if "subgroup" in keys:
        names = names.where(keys["subgroup"] == EVERYONE, names + ", " + keys["subgroup"])
    within = [key for key in ("condition", "threshold") if key in keys]
    places = keys.groupby(within or np.zeros(len(keys)), sort=False).indices.values()
    if sum(len(own) ** 2 for own in places) > 2 * _MOST_PAIRS:
        raise InputError(f"There are over {_MOST_PAIRS:,} pairs to compare.")
    first, second = (
        np.array([pair for own in places for pair in combinations(own, 2)], int).reshape(-1, 2).T
    )
    rows = {"rater": names.iloc[first].to_numpy(), "other": names.iloc[second].to_numpy()}
    rows |= {key: keys[key].iloc[first].to_numpy() for key in within}

    def compute(values: Values) -> FloatArray:
        flat = figure.flat(values)
        return flat[..., first] - flat[..., second]

    index = pd.MultiIndex.from_frame(pd.DataFrame(rows))
    gap = replace(figure, compute=compute, support="real", entries=index)
    chance = np.full(len(index), np.nan)
    if fit.internals.has_posterior:
        gaps = compute(fit.internals.reported.sample())
        chance = (np.sign(gaps) / 2 + 0.5).mean(axis=(0, 1))
    return fit.internals.summarise(gap, ci_prob).assign(chance_better=chance)


def _of_two_classes(fit: Fit) -> dict[str, Quantity]:
    if "ppv" not in (quantities := require_fit(fit).internals.quantities):
        raise InputError(
            "This needs a model with two classes, healthy and diseased, "
            f"which {fit.model!r} does not have."
        )
    return quantities
