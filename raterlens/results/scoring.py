"""Score new subjects with the parameters of a fit."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import InputError, announce, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, Source, several
from raterlens.data.codes import OwnScale
from raterlens.data.covariates import Covariate
from raterlens.data.ratings import Ratings, own_level_labels
from raterlens.data.reading.assembly import assemble
from raterlens.data.reading.grouping import cuts_of
from raterlens.data.reading.labels import normalised
from raterlens.data.table import key_of
from raterlens.data.traits import Trait
from raterlens.models.binding.bound import BoundModel
from raterlens.results import migrations
from raterlens.results.correction import Correction
from raterlens.results.internals import Internals


def read_for(old: Ratings, source: Source, options: Mapping[str, Any]) -> Ratings:
    """Read new ratings, however few, on the scale of the `old` unless the options give another."""
    known = {field.name for field in fields(Choices)} - {"known_raters", "known_scales"}
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"{listing(unknown)} is not an option of read_ratings.")
    choices = Choices(**options, known_raters=old.raters)
    if choices.levels is None and not choices.grouping:
        cuts = cuts_of(old.levels) if len(old.raters) == 1 else []  # a lone rater's are automatic
        choices = replace(choices, bins=cuts) if cuts else replace(choices, levels=old.levels)
    choices = replace(choices, unordered=choices.unordered or old.codes.unordered)
    choices = replace(choices, covariates=[*several(choices.covariates), *old.covariates])
    scales = list(old.codes.own_scales)
    if not (scales and choices.grouping):  # else the other raters' levels come from the grouping
        declared = {own.rater for own in scales}
        scales += [
            OwnScale(rater, scale, scale)
            for rater, scale in zip(old.raters, old.codes.scales, strict=False)
            if scale != old.levels and rater not in declared
        ]
    levels = {own.rater: own.labels for own in scales} | dict(choices.rater_levels or {})
    ratings = assemble(source, replace(choices, rater_levels=levels, known_scales=tuple(scales)))
    announce(ratings.warnings)
    return ratings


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
    """By (subject, class)."""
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
