"""The prevalence among new subjects, allowing for a fit's uncertainty about the raters.

Each draw of the fit gives the new prevalence a posterior, under a flat prior. These are averaged.
The new ratings do not feed back into the raters' accuracy, so a batch cannot bend it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import InputError, Notice, require_probability
from raterlens.common.options import option
from raterlens.correction.counting import MIXTURE
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.traits import Trait
from raterlens.models.binding.bound import BoundModel
from raterlens.results import migrations
from raterlens.results.estimates import each_draw
from raterlens.results.internals import Internals
from raterlens.results.scoring import joined

_DRAWS = 1000
_EDGES = np.sin(np.linspace(0, np.pi / 2, 801)) ** 2  # of a grid that is finest near 0 and 1
_GRID = (_EDGES[1:] + _EDGES[:-1]) / 2
_MOST_WORK = 3e8


class Batch(NamedTuple):
    prevalence: pd.DataFrame  # by the new subjects' populations
    subjects: pd.DataFrame  # class probabilities, at that prevalence


def new_batch(fit: Internals, new: Ratings, ci_prob: float) -> Batch:
    require_probability("ci_prob", ci_prob)
    old = fit.bound
    if len(old.coords.get("class", ())) != 2:
        raise InputError(
            f"A new prevalence needs a model with two classes, which {old.model!r} does not have."
        )
    groups = new.codes.population or Trait(("all",), np.zeros(len(new.subjects), dtype=np.int64))
    if known := old.ratings.codes.population:  # any will do, since its prevalence is not used
        new = with_codes(
            new, population=replace(groups, labels=known.labels[:1], codes=0 * groups.codes)
        )
    both = old.rebind(joined(old.ratings, new, "population" in old.coords), old.refinement)
    patterns, pattern_of = np.unique(
        both.patterns.pattern_of[-len(new.subjects) :], return_inverse=True
    )
    counts = np.zeros((len(groups.labels), len(patterns)))
    np.add.at(counts, (groups.codes, pattern_of), 1)

    most = int(np.clip(_MOST_WORK / (len(patterns) * len(_GRID)), 100, _DRAWS))
    density, chances = np.zeros((len(counts), len(_GRID))), np.zeros(counts.shape)
    for chances_of_patterns in _in_each_true_class(fit, both, most):
        healthy, diseased = chances_of_patterns[patterns].T
        part = diseased[:, None] * _GRID
        whole = (part + healthy[:, None] * (1 - _GRID)).clip(1e-300)
        own = softmax(counts @ np.log(whole) + np.log(np.diff(_EDGES)), axis=1)
        density, chances = density + own, chances + own @ (part / whole).T
    draws = density[0].sum()
    chance = chances[groups.codes, pattern_of] / draws
    return Batch(
        pd.DataFrame(
            [_figures(row / draws, ci_prob) for row in density],
            pd.Index(groups.labels, name="population"),
        ),
        pd.DataFrame(
            np.column_stack([1 - chance, chance]),
            pd.Index(new.subjects, name="subject"),
            pd.Index(old.coords["class"], name="class"),
        ),
    )


def prevalence_notices(new: Ratings) -> list[Notice]:
    """What limits trust in the interval for the prevalence among these subjects."""
    if not new.codes.cluster:
        return []
    message = (
        "The interval for the new prevalence takes the new subjects as independent. It does not "
        "allow for their clusters, and may be too narrow. To allow for them, fit the old and the "
        f"new subjects together, as different populations ({option('population')})."
    )
    return [Notice("clusters-ignored", message)]


def _in_each_true_class(fit: Internals, both: BoundModel, most: int) -> Iterator[FloatArray]:
    """For about `most` draws, each pattern's chance by (pattern, class), up to a factor."""
    seed, correction = fit.request.seed, fit.correction
    if (draws := fit.estimates.spread_out(fit.bound, most, seed)) is None:
        raise InputError(
            "A new prevalence must allow for the uncertainty in each rater's accuracy, and this "
            f"fit gives no measure of that. Fit again with {option('method', 'nuts')}."
        )
    if not (correction and correction.coefficients is not None and both.counting):
        draws |= (
            migrations.severity_with_allowance(correction.estimates, most, seed)
            if correction
            else {}
        )
        yield from (_given_each_class(both, values) for values in each_draw(draws))
        return

    # A subject with one rating needs nothing but that rater's accuracy, as it was reported.
    tally, pattern_of = both.counting.tallies["matrices"], both.patterns.pattern_of
    alone = np.bincount(tally.subject)[tally.subject] == 1
    patterns, first = np.unique(pattern_of[tally.subject[alone]], return_index=True)
    rows, levels = tally.row[alone][first], tally.level[alone][first]
    matrices, mixtures = (fit.reported.sample()[name][0] for name in ("matrices", MIXTURE))

    sets = list((stage := fit.stage()).each_set())
    set_of = stage.set_of(len(mixtures))
    for draw in range(0, len(mixtures), -(-len(mixtures) // most)):
        chances = _given_each_class(both, sets[set_of[draw]]) @ mixtures[draw].T
        chances[patterns] = matrices[draw, rows, :, levels]
        yield chances


def _given_each_class(bound: BoundModel, values: Values) -> FloatArray:
    """By (pattern, class), its chance, up to a factor: the posterior at even odds."""
    terms = bound.terms(values)
    parts = terms.prevalence.reshape(-1, 2, bound.design.components).clip(1e-300)
    even = terms._replace(prevalence=(parts / parts.sum(axis=-1, keepdims=True) / 2).ravel())
    posterior = bound.integrate(even, bound.patterns)[1][..., 0]
    return posterior.reshape(len(posterior), 2, -1).sum(axis=-1)


def _figures(weights: FloatArray, ci_prob: float) -> dict[str, float]:
    tails = [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]
    median, lower, upper = np.interp(tails, np.append(0, weights.cumsum()), _EDGES)
    sd = np.sqrt(weights @ (_GRID - weights @ _GRID) ** 2)
    return {"estimate": median, "sd": sd, "lower": lower, "upper": upper}
