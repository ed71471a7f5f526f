"""Cutpoints, from a Dirichlet prior on how often each class gets each level.

The free parameter is a typical rater's chance of each level in each class, averaged over the
subject effect. Unlike the cutpoints, these hardly move with the subject scale, and a prior on them
can be read. (Were they averaged over raters too, their prior would act on the rater scale, where
it outweighs a handful of raters.) They leave out any certain share, and under a mixture for the
subject effect they are what a normal effect of that scale would give.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import FloatArray, IntArray, Tensor
from raterlens.common.notices import InputError, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.record import scales_by_rater
from raterlens.data.table import position_of
from raterlens.models.core.hyperparameters import prior, prior_data
from raterlens.models.core.priors import ACCURACIES, Priors, beta_parameters, fixed_value
from raterlens.models.core.transforms import StickBreaking, probits, shares
from raterlens.models.parts.layout import ClassLayout, cutpoint_places, on_longest_scale

_LEAST = 0.1  # the concentration of a level that nobody gave
# The most that a row's concentrations sum to, so that a long scale does not outweigh a small class.
_MOST_IF_SHARED, _MOST_IF_FREE = 10, 4
# A saved fit's priors have the shape that this chose, so a change needs a migration.
_LEAST_POOLED_RATERS = 10


def level_probabilities(study: ClassLayout) -> Tensor:
    """Dirichlet(`leaning`), by (class, level); for free raters, by (class, rater, level).

    Free raters are independent of each other if there are under ten, or if they differ in their
    group, their scale or their stated priors. Otherwise they are partly pooled: their geometric
    mean has the Dirichlet prior, and each rater's logs depart from it by Normal(0, rater_spread),
    by default 0.7.
    """
    name, priors, free = "level_probabilities", study.priors, study.form.raters == "free"
    dims = ("class", *_cutpoint_sets(study), "level")
    used = np.unique(study.ratings.codes.level)
    most = _MOST_IF_FREE if free else _MOST_IF_SHARED * (2 if study.form.classes > 2 else 1)
    default = leaning(study.form.classes, study.design.n_levels, used, most)
    concentrations = priors.numbers(name, default, default.shape)
    if free:
        concentrations = _for_each_rater(study, concentrations)
    elif study.form.groups:
        concentrations = np.broadcast_to(concentrations[:, None], study.shape(*dims))
    if free and _pools_raters(study):
        spread = prior(study, "rater_spread", default=0.7, dims="class")
        return pooled_dirichlet(name, prior_data(name, concentrations), spread, dims)
    fixed = fixed_accuracies(study.ratings, study.coords["rater"], priors)
    return pm.Dirichlet(
        name, prior_data(name, concentrations), dims=dims, default_transform=shares(fixed)
    )


def leaning(classes: int, levels: int, used: IntArray, most: float) -> FloatArray:
    """Default concentrations by (class, level). Each class leans to its own part of the scale.

    Of two classes, they fall evenly from 3 at the class's own end to 1 at the other: on five
    levels, (3, 2.5, 2, 1.5, 1) and its mirror image. Of more, they fall from 8 by a factor of 0.35
    a class, to no less than 0.5: a stage is seldom rated far from its own, and under a weaker prior
    the chains do not converge. A row that sums to over `most` is scaled down.

    They lie on the levels that were `used`: a class expected to give levels that nobody gave would
    be estimated as empty.
    """
    apart = np.abs(np.linspace(0, 1, classes)[:, None] - np.linspace(0, 1, len(used)))
    if classes > 2:
        lean = np.maximum(8 * 0.35 ** (apart * (classes - 1)), 0.5)
    else:
        lean = 3 - 2 * apart if classes == 2 else np.ones_like(apart)
    concentrations = np.full((classes, levels), _LEAST)
    concentrations[:, used] = lean * np.minimum(1, most / lean.sum(axis=1, keepdims=True))
    return concentrations


def probit_cutpoints(
    study: ClassLayout, probabilities: Tensor, subject_scale: Tensor = 0, offset: Tensor = 0
) -> Tensor:
    """sqrt(1 + subject_scale^2) Phi^-1(cumulative probabilities) + offset.

    These give back the `probabilities` once a normal subject effect is averaged out.
    """
    sets, cutpoints = _cutpoint_sets(study), probits(probabilities)
    if not np.isscalar(subject_scale):
        spread = pm.math.sqrt(1 + subject_scale**2)
        if study.form.raters == "free":
            spread = spread[:, study.group_of] if study.form.groups else spread[:, None]
        cutpoints *= spread[..., None]
    if not np.isscalar(offset):
        cutpoints += offset[:, None, None] if sets else offset[:, None]
    if study.ratings.codes.scales:
        cutpoints = cutpoints[:, *cutpoint_places(study.ratings)]
    return pm.Deterministic("cutpoints", cutpoints, dims=("class", *sets, "threshold"))


def _cutpoint_sets(study: ClassLayout) -> tuple[str, ...]:
    """The dimension, if any, along which raters have cutpoints of their own."""
    return ("rater",) if study.form.raters == "free" else ("group",) if study.form.groups else ()


def _pools_raters(study: ClassLayout) -> bool:
    priors = study.priors
    unlike = bool(
        study.form.groups or study.ratings.codes.scales or priors.keys() & set(ACCURACIES)
    )
    if unlike and "rater_spread" in priors:
        differing = (
            "include both experts and others"
            if study.form.groups
            else "have scales of unequal length"
        )
        raise InputError(
            f"The prior for 'rater_spread' is {priors['rater_spread']!r}, but it pools raters who "
            f"are alike, and these {differing}. Leave it out."
        )
    return "rater_spread" in priors or (len(study.modelled) >= _LEAST_POOLED_RATERS and not unlike)


def _for_each_rater(study: ClassLayout, shared: FloatArray) -> FloatArray:
    """Concentrations by (class, rater, level), with shorter scales and priors on named raters.

    Sums of a Dirichlet are Dirichlet, so the named priors are exact.
    """
    (classes, levels), raters = shared.shape, study.coords["rater"]
    own = np.repeat(shared[:, None], len(raters), axis=1)
    for j, scale in enumerate(study.ratings.codes.scales):
        if (size := len(scale)) < levels:
            lean = leaning(classes, size, np.arange(size), _MOST_IF_FREE)
            own[:, j] = on_longest_scale(lean, levels)
    for name, j, threshold, given in named_accuracies(study.ratings, raters, study.priors):
        right, wrong = beta_parameters(given, name)
        d = int(name == "sensitivity")
        correct = (np.arange(levels) >= threshold) == d
        for part, total in ((correct, right), (~correct, wrong)):
            own[d, j, part] *= total / own[d, j, part].sum()
    return own


def pooled_dirichlet(
    name: str, concentrations: Tensor, spread: Tensor, dims: tuple[str, ...]
) -> Tensor:
    """Raters' level probabilities, partly pooled.

    The typical rater's are the normalised geometric mean of all the raters', and are Dirichlet with
    `concentrations` by (..., rater, level). Each rater's logs depart from those by normal
    deviations that sum to zero over raters and over levels. So pooling adds no parameter, and
    maximum likelihood is untouched by it.

    The deviations' `spread` is set and not estimated: a joint mode would shrink an estimate to
    zero. On two levels, 0.7 is a standard deviation of 1 in the log odds.
    """
    return pm.CustomDist(
        name,
        concentrations,
        spread[..., None],
        logp=_log_density,
        random=_draw,
        support_point=lambda value, *_: pt.ones_like(value) / value.shape[-1],
        signature="(k),()->(k)",
        class_name="PooledDirichlet",
        dims=dims,
        default_transform=StickBreaking(),
    )


def _log_density(value: Tensor, concentrations: Tensor, spread: Tensor) -> Tensor:
    """Each class's log density, less a constant, shared out among the raters."""
    logs = pt.log(value)
    mean = logs.mean(axis=-2, keepdims=True)
    typical = mean - pt.logsumexp(mean, axis=-1, keepdims=True)
    deviations = logs - mean
    deviations -= deviations.mean(axis=-1, keepdims=True)
    of_typical = concentrations / value.shape[-2] * typical
    squares = (deviations**2).sum(axis=-1) * (-0.5 / spread**2)
    return of_typical.sum(axis=-1) + squares - logs.sum(axis=-1)


def _draw(
    concentrations: FloatArray, spread: FloatArray, rng: np.random.Generator, size: Any = None
) -> FloatArray:
    shape = (*(concentrations.shape[:-1] if size is None else size), concentrations.shape[-1])
    typical = rng.standard_gamma(np.broadcast_to(concentrations, shape)[..., :1, :]).clip(1e-300)
    deviations = spread[..., None] * rng.standard_normal(shape)
    odds = typical * np.exp(deviations - deviations.mean(axis=-2, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def named_accuracies(
    ratings: Ratings, raters: Sequence[str], priors: Priors
) -> Iterator[tuple[str, int, int, Any]]:
    """Each prior's quantity, rater, first positive level on the rater's scale, and prior."""
    for name in ACCURACIES:
        seen = set()
        for key, value in priors.get(name, {}).items():
            rater, _, level = (key, "", "") if key in raters else key.rpartition(">=")
            if (rater := rater.strip()) not in raters:
                raise InputError(
                    f'The prior for {name} names "{key}", but the raters are {listing(raters, 30)}.'
                )
            j = raters.index(rater)
            scale = scales_by_rater(ratings)[j]
            cut = 1 if len(scale) == 2 and not level else position_of(level.strip(), scale)
            if not cut:  # no level, or the lowest
                raise InputError(
                    f'The prior for the {name} of "{key}" must say from which of the levels '
                    f"{listing(scale[1:], 30)} a rating is positive, as in "
                    f'"{rater} >= {scale[-1]}".'
                )
            if j in seen:
                raise InputError(f'"{rater}" has two priors for {name}. Give one threshold.')
            seen.add(j)
            yield name, j, cut, value


def fixed_accuracies(ratings: Ratings, raters: Sequence[str], priors: Priors) -> FloatArray:
    """By (class, rater), a fixed chance of the higher of two levels; NaN where it is not fixed."""
    chances = np.full((2, len(raters)), np.nan)
    for name, j, _, given in named_accuracies(ratings, raters, priors):
        if (value := fixed_value(given, name)) is None:
            continue
        if len(ratings.levels) > 2:
            raise InputError(
                f"A {name} can be fixed only on two levels. Give {option('positive_from')}, or "
                "a tight Beta in its place."
            )
        chances[int(name == "sensitivity"), j] = value if name == "sensitivity" else 1 - value
    return chances
