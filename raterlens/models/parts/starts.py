"""Where fits of the latent class models start: rough, varied classifications of the subjects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.data.concordance import panels
from raterlens.data.ratings import Ratings
from raterlens.data.record import ratings_per_subject
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.evidence import relative_severity
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import cutpoints_for

_PREVALENCES = 0.5, 0.3, 0.7, 0.15, 0.85, 0.4, 0.6, 0.22, 0.78, 0.07, 0.93


def random_start(
    bound: BoundModel[ClassLayout], rng: np.random.Generator, for_chain: bool
) -> Values:
    classes = bound.study.form.classes
    memberships = _random_split(bound.ratings, classes, rng)
    # Little ties together the classes of raters who share no subject, so there are peaks at which
    # some panels have them the other way round.
    of_rater, of_subject = panels(bound.ratings)
    groups = np.unique(of_rater)
    if not for_chain and classes == 2 and len(groups) > 1 and rng.uniform() < 0.5:
        chosen = rng.choice(groups, rng.integers(len(groups) // 2) + 1, replace=False)
        turned = np.isin(of_subject, chosen)
        memberships[turned] = memberships[turned, ::-1]
    scale = rng.uniform(0.3, 3 if classes <= 2 else 1.2, classes)
    return start_from(bound, memberships, scale, rng)


def planned_starts(
    bound: BoundModel[ClassLayout], rng: np.random.Generator, thorough: bool
) -> list[Values]:
    """Two classes, cut sharply by the subjects' mean rating at each of several prevalences."""
    if not thorough or bound.study.form.classes != 2:
        return []
    severity = relative_severity(bound.ratings)
    ranks = (pd.Series(severity).rank().to_numpy() - 0.5) / len(severity)
    higher = (expit((ranks - 1 + prevalence) / 0.02) for prevalence in _PREVALENCES)
    return [start_from(bound, np.column_stack([1 - p, p]), np.full(2, 0.7), rng) for p in higher]


def start_from(
    bound: BoundModel[ClassLayout],
    memberships: FloatArray,
    scale: FloatArray,
    rng: np.random.Generator,
) -> Values:
    """Parameters that suit these guesses, by (subject, class), and this subject scale."""
    memberships = _with_verified(memberships, bound.study.verified)
    counts = _class_counts(bound.ratings, memberships)[:, bound.study.modelled]
    assert bound.functions.point_from
    return bound.functions.point_from(bound, memberships.sum(axis=0) + 1, counts + 0.5, scale, rng)


def generic_point(bound: BoundModel[ClassLayout], rng: np.random.Generator) -> Values:
    classes, levels = bound.study.form.classes, bound.design.n_levels
    apart = np.abs(np.linspace(0, 1, classes)[:, None, None] - np.linspace(0, 1, levels))
    counts = 5.0 ** (-apart * max(classes - 1, 1)).clip(-2) * rng.uniform(
        1, 3, (classes, len(bound.study.modelled), levels)
    )
    assert bound.functions.point_from
    point = bound.functions.point_from(
        bound, rng.uniform(1, 2, classes), counts, rng.uniform(0.8, 1.6, classes), rng
    )
    if "population" in bound.coords:  # only prevalences that differ identify anything
        shares = rng.uniform(0.2, 1, point["prevalence"].shape)
        name = "baseline_prevalence" if "baseline_prevalence" in point else "prevalence"
        point = bound.graph.with_derived(
            point | {name: shares / shares.sum(axis=-1, keepdims=True)}
        )
    return point


def point_from(
    bound: BoundModel[ClassLayout],
    sizes: FloatArray,
    counts: FloatArray,
    scale: FloatArray,
    rng: np.random.Generator,
) -> Values:
    """Parameters that roughly reproduce class sizes and counts by (class, rater, level)."""
    own = counts / counts.sum(axis=-1, keepdims=True)
    spread = np.hypot(1, scale)[:, None] if "subject_scale" in bound.dims else 1
    shift = -cutpoints_for(own).mean(axis=-1) * spread
    shift -= shift.mean(axis=-1, keepdims=True)
    leniency = sizes @ shift / sizes.sum()
    form = bound.study.form
    shared = own.mean(axis=1)
    if form.groups:
        members = bound.study.group_of == np.arange(len(form.groups))[:, None]
        shared = members / members.sum(axis=1, keepdims=True) @ own
    known: dict[str, Any] = {
        "prevalence": sizes / sizes.sum(),
        "level_probabilities": own if form.raters == "free" else shared,
        "rater_shift": shift,
        "subject_scale": scale[:, None] if form.groups else scale,
        "rater_scale": leniency.std() + 0.1,
        "rater_score": leniency / (leniency.std() + 0.1),
        "certain_share": rng.uniform(0.02, 0.3, 2),
    }
    return bound.relabel(bound.graph.with_derived(filled_in(bound, known, rng)))


def filled_in(bound: BoundModel, known: Mapping[str, Any], rng: np.random.Generator) -> Values:
    """Every free parameter in its shape: as `known`, or else moderate and random."""
    values = {}
    for p in bound.space.parameters:
        low, high = (-0.2, 0.2) if p.coordinate == "real" else (0.3, 0.8)
        value = known[p.name] if p.name in known else rng.uniform(low, high, p.shape)
        values[p.name] = np.array(np.broadcast_to(value, p.shape))
    return values


def _random_split(ratings: Ratings, classes: int, rng: np.random.Generator) -> FloatArray:
    """Soft memberships by (subject, class).

    Subjects are cut at random quantiles of a score. The score blends their mean rating with a
    random weighting of who gave what, because under a subject effect the classes may differ more in
    the shape of their ratings than in the mean.
    """
    sizes = np.maximum(ratings_per_subject(ratings), 1)

    def standardised_mean(per_rating: FloatArray) -> FloatArray:
        means = np.bincount(ratings.codes.subject, per_rating, len(sizes)) / sizes
        return (means - means.mean()) / (means.std() + 1e-12)

    weighting = rng.standard_normal((len(ratings.raters), len(ratings.levels)))
    level = standardised_mean(ratings.codes.level - ratings.codes.level.mean())
    shape = standardised_mean(weighting[ratings.codes.rater, ratings.codes.level])
    # Many classes must lie along the scale, and no cut may leave one of them empty.
    blend = rng.uniform() ** 2 / max(classes - 1, 1)
    score = (1 - blend) * level + blend * shape
    shares = (
        [rng.uniform(0.05, 0.95)] if classes == 2 else rng.dirichlet([4] * classes).cumsum()[:-1]
    )
    softness = rng.uniform(0.05, 0.6) / max(classes - 1, 1)
    below = expit((np.quantile(score, shares) - score[:, None]) / softness)
    return np.diff(below, prepend=0, append=1)


def _with_verified(memberships: FloatArray, verified: IntArray) -> FloatArray:
    """Put known classes in place of guessed ones, first reversing guesses that run against them."""
    known = np.flatnonzero(verified >= 0)
    if not len(known):
        return memberships
    if len(np.unique(verified[known])) > 1:
        guessed = memberships[known] @ np.arange(memberships.shape[1])
        backwards = np.cov(guessed, verified[known])[0, 1] < 0
        memberships = memberships[:, ::-1] if backwards else memberships
    memberships = memberships.copy()
    memberships[known] = np.eye(memberships.shape[1])[verified[known]]
    return memberships


def _class_counts(ratings: Ratings, memberships: FloatArray) -> FloatArray:
    """Expected counts by (class, rater, level)."""
    shape = len(ratings.raters), len(ratings.levels)
    cell = ratings.codes.rater * shape[1] + ratings.codes.level
    counts = [
        np.bincount(cell, share[ratings.codes.subject], np.prod(shape)) for share in memberships.T
    ]
    return np.reshape(counts, (-1, *shape))
