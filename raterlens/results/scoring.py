"""Score new subjects with the parameters of a fit, and estimate their own prevalence."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.common.notices import InputError, listing, require_probability
from raterlens.common.options import option
from raterlens.correction.counting import MIXTURE
from raterlens.data.choices import Choices, Source, several
from raterlens.data.codes import Covariate, OwnScale, Trait
from raterlens.data.ratings import Ratings, read_with
from raterlens.data.reading.grouping import cuts_of
from raterlens.data.reading.labels import normalised
from raterlens.data.rearranging import with_codes
from raterlens.data.record import own_level_labels
from raterlens.data.table import key_of
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.coding import constant_within, one_rating_each
from raterlens.models.core.quantity import t_over_z
from raterlens.results import migrations
from raterlens.results.correction import Correction
from raterlens.results.estimates import each_draw
from raterlens.results.internals import Internals

_DRAWS, _SHARE_DRAWS = 1000, 4000
_EDGES = np.sin(np.linspace(0, np.pi / 2, 801)) ** 2  # of a grid that is finest near 0 and 1
_GRID = (_EDGES[1:] + _EDGES[:-1]) / 2
_MOST_WORK = 3e8


def read_for(old: Ratings, source: Source, options: Mapping[str, Any]) -> Ratings:
    """Read new ratings, however few, on the scale of the `old` unless the options give another."""
    known = {field.name for field in fields(Choices) if not field.name.startswith("known_")}
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"{listing(unknown)} is not an option of read_ratings.")
    choices = Choices(**options, known_raters=old.raters, known_markers=old.codes.markers)
    if choices.levels is None and not (choices.grouping or old.codes.markers):
        cuts = cuts_of(old.levels) if len(old.raters) == 1 else []  # a lone rater's need no option
        choices = replace(choices, bins=cuts) if cuts else replace(choices, levels=old.levels)
    choices = replace(choices, unordered=choices.unordered or old.codes.unordered)
    choices = replace(choices, covariates=[*several(choices.covariates), *old.covariates])
    scales = list(old.codes.own_scales)
    if not (scales and choices.grouping):  # else the other raters' levels come from the grouping
        declared = {own.rater for own in scales} | {own.rater for own in old.codes.markers}
        scales += [
            OwnScale(rater, scale, scale)
            for rater, scale in zip(old.raters, old.codes.scales, strict=False)
            if scale != old.levels and rater not in declared
        ]
    levels = {own.rater: own.labels for own in scales} | dict(choices.rater_levels or {})
    return read_with(source, replace(choices, rater_levels=levels, known_scales=tuple(scales)))


def score(fit: Internals, new: Ratings, ci_prob: float, verdict: bool) -> pd.DataFrame:
    """Class probabilities or effects of new subjects.

    The new subjects join the old, so that covariates are coded and priors set as they were.
    """
    old = fit.bound
    both = old.rebind(joined(old.ratings, new, "population" in old.coords), old.refinement)
    correction = fit.correction
    if correction and not verdict:
        correction = replace(correction, chances=_true_chances(fit, correction, both))
    table = replace(fit, bound=both, correction=correction, saved={}).subjects(ci_prob, verdict)
    return table.tail(len(new.subjects)).set_axis(pd.Index(new.subjects, name="subject"))


def _true_chances(fit: Internals, correction: Correction, both: BoundModel) -> FloatArray:
    """The chance of each true class, by (subject, class)."""
    if correction.coefficients is None:
        return migrations.chances_with_allowance(both, fit.estimates, correction.estimates)
    stage = fit.stage(both)
    total = sum(stage.each_block(lambda chances, _: chances.sum(axis=-1), correction.coefficients))
    return np.asarray(total)[stage.kinds.of_subject] / correction.coefficients.shape[1]


def joined(old: Ratings, new: Ratings, by_population: bool) -> Ratings:
    """The old subjects and then the new, on the old scales, and with no known truth."""
    count, cluster = len(old.subjects), old.codes.cluster
    rater = _positions(new.raters, old.raters, "rater")
    population = None
    if by_population and old.codes.population:
        if not new.codes.population:
            raise InputError(
                f"The fit has a prevalence for each of {listing(old.codes.population.labels)}. "
                f"Name the column that gives each new subject's with {option('population')}."
            )
        codes = _positions(new.codes.population.labels, old.codes.population.labels, "population")
        codes = np.append(old.codes.population.codes, codes[new.codes.population.codes])
        population = Trait(old.codes.population.labels, codes)
    covariates = {covariate.name.casefold(): covariate for covariate in new.codes.covariates}
    first = one_rating_each(old.codes.rater, len(old.raters))
    for own in old.codes.covariates:  # a rater's traits stay as they were
        if constant_within(own.texts, old.codes.rater):
            covariates.setdefault(own.name.casefold(), own.take(first[rater[new.codes.rater]]))
    return replace(
        old,
        subjects=tuple(map(str, range(count + len(new.subjects)))),
        codes=replace(
            old.codes,
            subject=np.append(old.codes.subject, count + new.codes.subject),
            rater=np.append(old.codes.rater, rater[new.codes.rater]),
            level=np.append(old.codes.level, _levels(old, new, rater)),
            covariates=tuple(
                Covariate(
                    c.name, np.append(c.texts, covariates[c.name.casefold()].texts), c.categories
                )
                for c in old.codes.covariates
                if c.name.casefold() in covariates
            ),
            written=None,
            truth=None,
            population=population,
            cluster=cluster
            and Trait(cluster.labels, np.append(cluster.codes, [-1] * len(new.subjects))),
        ),
    )


def _positions(labels: tuple[str, ...], known: tuple[str, ...], role: str) -> IntArray:
    places = {normalised(label): i for i, label in enumerate(known)}
    places |= {label: i for i, label in enumerate(known)}
    found = np.array([places.get(label, places.get(normalised(label), -1)) for label in labels])
    if strangers := [f'"{labels[i]}"' for i in np.flatnonzero(found < 0)]:
        advice = (
            f" Leave out their ratings ({option('ignore')}, {option('where')}), or fit again with "
            "them."
        )
        raise InputError(
            f"The fit knows nothing of {role} {listing(strangers, 5)}. It has {listing(known)}."
            + (advice if role == "rater" else "")
        )
    return found


def _levels(old: Ratings, new: Ratings, rater: IntArray) -> IntArray:
    """The new ratings as positions on the old scale, matched by label."""
    theirs, ours = own_level_labels(new), own_level_labels(old)
    moved = np.zeros(theirs.shape, dtype=np.int64)
    for j, k in np.unique(np.column_stack([new.codes.rater, new.codes.level]), axis=0):
        keys = [label and key_of(label) for label in ours[rater[j]]]
        if key_of(theirs[j, k]) not in keys:
            raise InputError(
                f'Rater "{new.raters[j]}" gave "{theirs[j, k]}", but the fit has the scale '
                f"{listing([*filter(None, ours[rater[j]])], 30)}. Read the new ratings as the old "
                f"were read, with the same {option('levels')}, {option('bins')} or "
                f"{option('positive_from')}."
            )
        exact = np.flatnonzero(ours[rater[j]] == theirs[j, k])  # 1.1 and 1.10 may both be levels
        moved[j, k] = exact[0] if len(exact) else keys.index(key_of(theirs[j, k]))
    return moved[new.codes.rater, new.codes.level]


class Batch(NamedTuple):
    prevalence: pd.DataFrame  # of each population that the new subjects are a sample of
    share: pd.DataFrame  # likewise, but among those very subjects
    subjects: pd.DataFrame  # class probabilities, at that prevalence


def new_batch(fit: Internals, new: Ratings, ci_prob: float) -> Batch:
    """The prevalence among new subjects, allowing for the fit's uncertainty about the raters.

    Each draw of the fit gives it a posterior, under a flat prior, and these are averaged. The new
    ratings do not feed back into the raters' accuracy, so a batch cannot bend it.
    """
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
    rng, shares, worth = np.random.default_rng([fit.request.seed, 3]), [], None
    for chances_of_patterns in _in_each_true_class(fit, both, most):
        healthy, diseased = chances_of_patterns[patterns].T
        part = diseased[:, None] * _GRID
        whole = (part + healthy[:, None] * (1 - _GRID)).clip(1e-300)
        logs, given = counts @ np.log(whole), part / whole  # the second by (pattern, prevalence)
        if worth is None:
            at_peak = given[pattern_of, logs.argmax(axis=1)[groups.codes]]
            worth = (
                1
                / _design_effects(
                    at_peak, groups.codes, new.codes.cluster if fit.widened else None
                )[:, None]
            )
        own = softmax(worth * logs + np.log(np.diff(_EDGES)), axis=1)
        density, chances = density + own, chances + own @ given.T
        drawn = rng.multinomial(1, own, (_SHARE_DRAWS // most, len(own))).argmax(axis=-1)
        shares.append(rng.binomial(counts.astype(int), given.T[drawn]).sum(axis=-1))
    among = np.concatenate(shares) / counts.sum(axis=1).clip(1)
    lower, upper = np.quantile(among, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
    share = {
        "estimate": np.median(among, axis=0),
        "sd": among.std(axis=0),
        "lower": lower,
        "upper": upper,
    }
    draws = density[0].sum()
    chance = chances[groups.codes, pattern_of] / draws
    return Batch(
        pd.DataFrame(
            [_figures(row / draws, ci_prob) for row in density],
            pd.Index(groups.labels, name="population"),
        ),
        pd.DataFrame(share, pd.Index(groups.labels, name="population")),
        pd.DataFrame(
            np.column_stack([1 - chance, chance]),
            pd.Index(new.subjects, name="subject"),
            pd.Index(old.coords["class"], name="class"),
        ),
    )


def _design_effects(chances: FloatArray, group: IntArray, cluster: Trait | None) -> FloatArray:
    """By group, how many times the clusters multiply the variance of the subjects' mean chance."""
    effects = np.ones(group.max() + 1)
    for number in np.unique(group) if cluster else ():
        assert cluster
        own = chances[group == number] - chances[group == number].mean()
        sums = np.bincount(np.unique(cluster.codes[group == number], return_inverse=True)[1], own)
        if (count := len(sums)) > 1:
            widening = t_over_z(count) ** 2 * count / (count - 1)
            effects[number] = max(widening * (sums @ sums) / max(own @ own, 1e-12), 1)
    return effects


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
    """Each pattern's chance in each class, up to a factor: the posterior at even odds."""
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
