"""Find the user's priors that the ratings contradict.

Under such a conflict the posterior is a narrow compromise, which neither side supports. So the
model is also fitted without those priors, and every interval reaches over both answers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import betainc, betaincinv, ndtri

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import Notice, brief
from raterlens.data.table import key_of
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.model import Model, options_of
from raterlens.models.core.priors import ACCURACIES, Priors, beta_parameters, beta_within
from raterlens.models.parts.prevalence import prevalence_concentrations
from raterlens.results.estimates import Estimates
from raterlens.results.internals import Internals

_SUSPECT, _PLAIN = 2.0, 2.5  # standard errors
_MATERIAL = 0.4  # how far the prior moves the figure, in standard errors
_SURPRISING = 0.02  # a two-sided chance
_FLAT = 4  # a Beta whose parameters sum to no more cannot conflict
_DRAWS = 4000


class StatedBeta(NamedTuple):
    """A Beta that the user gave for one value of a quantity."""

    name: str
    label: str  # under which it was given, as in `Priors.by_label`
    place: int  # among the quantity's flat values
    beta: tuple[float, float]

    def draws(self, bound: BoundModel, sample: Values) -> FloatArray:
        return bound.quantities[self.name].flat(sample)[..., self.place].ravel()


def suspects(bound: BoundModel, estimates: Estimates) -> list[StatedBeta]:
    """The priors that the posterior has left too far behind, the worst first.

    On a scale where the prior is standard normal, a posterior of variance v should have a mean
    whose variance is 1 - v.
    """
    stated = [own for own in _stated(bound) if sum(own.beta) > _FLAT]
    if not stated or not (sample := estimates.spread_out(bound, _DRAWS, 0)):
        return []
    found = []
    for own in stated:
        scores = ndtri(betainc(*own.beta, own.draws(bound, sample)).clip(1e-300, 1 - 1e-16))
        distance = abs(scores.mean()) / np.sqrt(max(1 - scores.var(), 0.02))
        if distance > _SUSPECT and (distance * scores.std() > _MATERIAL or distance > 8):
            found.append((distance, own))
    found.sort(reverse=True)
    return [own for place, (distance, own) in enumerate(found) if not place or distance > _PLAIN]


def fixed_values(model: Model) -> list[StatedBeta]:
    """The shares that the user fixed, in the form that `without` takes."""
    fixed = cast(Priors, model.priors).fixed
    return [
        StatedBeta(name, label, 0, (1, 1))
        for name in ("prevalence", *ACCURACIES)
        for label in fixed(name)
    ]


def without(model: Model, stated: Sequence[StatedBeta]) -> Model:
    """The model with these priors taken away. Its parameters stay the same."""
    priors = dict(model.priors or {})
    for name, label, *_ in stated:
        if label:
            priors[name] = {**priors[name], label: (1, 1)}
        elif priors.pop(name, None) is None and options_of(model).get(name):
            changes: dict[str, Any] = {name: None}
            model = replace(model, **changes)
    return replace(model, priors=priors)


def is_confirmed(stated: StatedBeta, free: Internals) -> bool:
    """Whether the prior hardly overlaps what a fit that is `free` of it reports."""
    if free.is_counted:
        draws = free.quantities[stated.name].flat(free.reported.sample())[..., stated.place]
    else:
        sample = free.estimates.spread_out(free.bound, _DRAWS, 0) or free.estimates.sample()
        draws = stated.draws(free.bound, sample)
    below = betainc(*stated.beta, draws).mean()
    return bool(2 * min(below, 1 - below) < _SURPRISING)


def conflict_notice(stated: Sequence[StatedBeta], free: Internals) -> Notice:
    parts = []
    for own in stated:
        found = free.summary(own.name, 0.95).iloc[own.place]
        low, high = betaincinv(*own.beta, [0.025, 0.975])
        parts.append(
            f"you put the {own.name}{own.label and f' of {brief(own.label)}'} at {low:.2f} to "
            f"{high:.2f}, and without that it is {found['estimate']:.2f}"
        )
    message = (
        f"Your prior conflicts with the ratings: {'; '.join(parts)}. The estimates are a "
        "compromise that neither supports, so each interval is widened to hold the answer without "
        "that prior too. Check that the prior is for subjects like these, and whether some "
        f"{free.bound.functions.rater_word}s err together."
    )
    return Notice("prior-conflict", message)


def _stated(bound: BoundModel) -> Iterator[StatedBeta]:
    priors = bound.study.priors
    if "prevalence" in bound.quantities and not bound.study.structure.prevalence.names:
        populations, classes = bound.coords.get("population", ()), len(bound.coords["class"])
        weights = np.atleast_2d(prevalence_concentrations(priors, 1, classes, populations))
        if ends := options_of(bound.model).get("prevalence"):
            weights[:] = beta_within(ends)[::-1]
        by_name = priors.by_label("prevalence").keys() - {""}
        for row, own in enumerate(weights):
            label = populations[row] if by_name else ""
            for d in () if label in priors.fixed("prevalence") else range(classes == 2, classes):
                yield StatedBeta(
                    "prevalence", label, row * classes + d, (own[d], own.sum() - own[d])
                )
    for name in filter(bound.quantities.__contains__, ACCURACIES):
        for label in sorted(priors.unfixed(name)):
            beta = beta_parameters(priors[name][label], name)
            yield from (StatedBeta(name, label, i, beta) for i in _places(bound, name, label))


def _places(bound: BoundModel, name: str, label: str) -> list[int]:
    """The values of a sensitivity or a specificity that a prior with this label is for."""
    quantity = bound.quantities[name]
    rows, whole = quantity.index().to_frame(index=False), list(quantity.flat_labels())
    if "rater" not in rows:
        return []
    if label in whole:
        return [whole.index(label)]
    rater, _, level = label.rpartition(">=") if ">=" in label else (label, "", "")
    chosen = rows["rater"].str.casefold() == rater.strip().casefold()
    if level and "threshold" in rows:
        chosen &= rows["threshold"].map(key_of) == key_of(level.strip())
    return [i for i in np.flatnonzero(chosen).tolist() if whole[i] not in bound.study.priors[name]]
