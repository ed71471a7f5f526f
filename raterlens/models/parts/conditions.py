"""Several conditions of reading the same subjects, such as film and digital.

A subject has one class under all of them. Each condition gives its own *view* of the subject, which
all its readers share, and changes the readers' loadings and habits: all alike, and each a little.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import Tensor
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.layout.study import StudyLayout
from raterlens.models.parts.hyperparameters import logit_range, prior, prior_data

# What is particular to one reader under one condition.
READERS_OWN = ("reader_loading_change", "reader_use_change")
CONDITION_MEANINGS = {
    "view_share": "the two ends of a 95% range",
    **dict.fromkeys(("share_change", "loading_change", "reader_loading_change"), "one scale"),
}


class Changes(NamedTuple):
    """Each sums to zero over the conditions."""

    share: Tensor = 0  # (condition,): in the logit of the class share
    ratio: Tensor = 0  # (condition,): in the log of the sd ratio
    loading: Tensor = 0  # (condition, rater): in its log
    level_use: Tensor | None = None  # (condition, rater, level): in its logs


class View(NamedTuple):
    """Within a class, the standardised severity in a view is `common` * (b + `own` * w)."""

    common: Tensor = 1
    own: Tensor = 0


def condition_changes(study: ClassLayout) -> Changes:
    if not study.by_condition:
        return Changes()

    def change(name: str, scale: float, *dims: str) -> Tensor:
        dims = ("condition", *dims)
        sd = prior(study, name, scale, ())
        return pm.ZeroSumNormal(
            name, sd, dims=dims, shape=study.shape(*dims), n_zerosum_axes=len(dims)
        )

    # The ratings say little of how well a view follows the class, so this prior starts narrow. It
    # gives way as verified subjects come to measure that.
    share = change("share_change", 1 - 0.65 * (1 - study.verified_share) ** 4)
    loading = change("loading_change", 0.7)[:, None] + change("reader_loading_change", 0.3, "rater")
    use = change("use_change", 0.8, "level")[:, None]
    use += change("reader_use_change", 0.6, "rater", "level")
    return Changes(share, change("ratio_change", 0.25), loading, use)


def view_effect(study: StudyLayout) -> View:
    """`view_share` is the part of the variance within a class that is the view's own."""
    if not study.by_condition:
        return View()
    logit = pm.Normal("logit_view_share", *logit_range(study, "view_share", (0.03, 0.92)))
    share = pm.Deterministic("view_share", pt.sigmoid(logit))
    return View(pt.sqrt(1 - share), pt.exp(logit / 2))


def rater_effects_by_condition(study: StudyLayout, scale: Tensor) -> Tensor:
    """By (condition, rater): normal effects with this `scale` by condition, equally correlated."""
    shape = prior_data("rater_correlation", np.array([3.0, 1.5]))
    correlation = pm.Beta("rater_correlation", shape[0], shape[1])
    score = pm.Normal("rater_score", dims=("rater", "condition"))
    return (scale * correlated(score, correlation)).T


def correlated(scores: Tensor, correlation: Tensor) -> Tensor:
    """Standard normals with one `correlation` along the last axis, from independent ones."""
    apart = (1 - correlation) ** 0.5
    together = (1 + (scores.shape[-1] - 1) * correlation) ** 0.5 - apart
    return apart * scores + together * scores.mean(axis=-1, keepdims=True)
