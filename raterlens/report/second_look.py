"""The subjects whose label is worth another look."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

SURE = 0.9
OVERSURE = (
    "These chances assume that raters err independently. On real crowds, labels given 90% or more "
    "were right far less often than that, since hard items mislead many raters alike."
)


def second_look(fit: "Fit", most: int) -> tuple[int, pd.DataFrame]:
    """How many rated subjects are in doubt or go against the majority, and the least sure of them.

    The columns are the likeliest `label`, its `chance`, and the `votes`.
    """
    codes, chances, labels = fit.ratings.codes, fit.subjects(), np.array(fit.ratings.levels)
    votes = np.zeros((len(chances), len(labels)), dtype=np.int64)
    np.add.at(votes, (codes.subject, codes.level), 1)
    best, sureness = chances.to_numpy().argmax(axis=1), chances.to_numpy().max(axis=1)
    odd = sureness < SURE
    if list(chances.columns) == list(labels):
        odd |= votes[np.arange(len(best)), best] < votes.max(axis=1)
    found = np.flatnonzero(odd & votes.any(axis=1) & (fit.internals.bound.study.verified < 0))
    shown = found[np.argsort(sureness[found], kind="stable")[:most]]
    tallies = [
        ", ".join(f"{labels[k]} {row[k]}" for k in np.argsort(-row, kind="stable")[:4] if row[k])
        for row in votes[shown]
    ]
    table = {"label": chances.columns[best[shown]], "chance": sureness[shown], "votes": tallies}
    return len(found), pd.DataFrame(table, chances.index[shown])


def commonest_confusions(fit: "Fit") -> list[str]:
    """For each rater, the mistake that they make most often, in words."""
    values, labels = fit.parameters, fit.ratings.levels
    prevalence = np.atleast_2d(values["prevalence"]).mean(axis=0)
    joint = values["misclassification"] * prevalence[:, None] * (1 - np.eye(len(labels)))
    true, given = np.divmod(joint.reshape(len(joint), -1).argmax(axis=1), len(labels))
    shares = values["misclassification"][np.arange(len(joint)), true, given]
    return [
        f"{labels[d]} as {labels[k]} ({x:.0%} of {labels[d]})"
        for d, k, x in zip(true, given, shares, strict=True)
    ]
