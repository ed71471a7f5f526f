"""Warnings about the design and the results of a model with classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray
from raterlens.common.notices import InputError, Notice, brief, counted, listing
from raterlens.common.options import option
from raterlens.data.record import ratings_per_subject
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.functions import Result
from raterlens.models.core.priors import ACCURACIES, fixed_notes
from raterlens.models.parts import matrices
from raterlens.models.parts.groups import small_group_notices
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.truth import require_clear_numbering

FEW_VERIFIED = 10  # subjects in a class
_FEW_RATERS = 5
_FIRM_PREVALENCE = 0.02  # its standard error
_FEW_SUBJECTS = 20
_SMALL_CLASS = 10
_UNLIKE_POPULATIONS = 0.2
_HEAVY_PRIOR = 0.25  # its share of all that is known of a class's level probabilities
_SEPARATING = 3.5  # a log odds ratio, for a category or a standard deviation
_IMPOSSIBLE = 1e-9  # the chance of a subject's results, over that without the fixed values


def few_raters_notices(count: int) -> list[Notice]:
    if count >= _FEW_RATERS:
        return []
    message = (
        f"{count} raters say little about raters in general. Under nuts the rater variance leans "
        "on the priors, and under the delta method the intervals are widened by Student's t."
    )
    return [Notice("few-raters", message)]


def has_reference(bound: BoundModel[ClassLayout]) -> bool:
    """Whether the classes are firmly told apart by something besides the raters' agreement.

    One verified subject is enough to make a class `anchored`, but not enough for this.
    """
    study = bound.study
    if bound.design.panel is not None or study.priors.fix_classes() or study.verified_share == 1:
        return True
    counts = np.bincount(study.verified[study.verified >= 0], minlength=study.form.classes)
    return bool(counts.min() >= FEW_VERIFIED)


def class_design_notices(bound: BoundModel[ClassLayout], method: str) -> list[Notice]:
    """Refuse a truth or fixed values that cannot be used. Warn of too few subjects or ratings."""
    require_clear_numbering(bound.ratings, bound.study.form.classes)
    _require_possible(bound)
    sizes = ratings_per_subject(bound.ratings)
    notices = _agreement_notices(bound) + _copy_notices(bound) + small_group_notices(bound.study)
    if (rated := np.count_nonzero(sizes)) < _FEW_SUBJECTS:
        message = f"There are too few subjects ({rated}) to trust any of these estimates."
        notices.append(Notice("few-subjects", message))
    if bound.study.form.random_raters:
        return notices + few_raters_notices(len(bound.study.modelled))
    if has_reference(bound):
        return notices
    if thin := _thin_raters(bound):
        message = (
            f"No subject of rater {listing(thin, 5)} has three ratings. With fewer, accuracy rests "
            "on the form of the model and on the priors, and the ratings cannot check either."
        )
        notices.append(Notice("thin-design", message))
    return notices


def _agreement_notices(bound: BoundModel[ClassLayout]) -> list[Notice]:
    """Without a reference, all is learned from agreement. Refuse or warn if there can be none."""
    ratings, study, word = bound.ratings, bound.study, bound.functions.rater_word
    if len(ratings.raters) == 1 or study.form.classes == 1 or has_reference(bound):
        return []
    if ratings_per_subject(ratings).max() == 1:
        if (study.verified >= 0).any() or study.priors.keys() & set(ACCURACIES):
            return []
        raise InputError(
            f"No subject has more than one rating, so the {word}s cannot be checked against each "
            f"other and nothing can be learned of their accuracy. Have some subjects rated by "
            f"three {word}s, or give the true class of some with {option('truth')}. If the "
            f"{word}s did share subjects, check {option('subject')}."
        )
    if study.form.numbered or study.raters_agree:
        return []
    message = (
        f"The {word}s agree little more than by chance, so the ratings show no common truth. "
        f"They cannot rank the {word}s, or tell the subjects' classes."
    )
    return [Notice("no-agreement", message)]


def is_named(model: Any, raters: Sequence[str]) -> bool:
    """Whether the user named these raters as erring together."""
    named = {name.casefold() for pair in getattr(model, "pairs", ()) for name in pair}
    return named >= {name.casefold() for name in raters}


def _copy_notices(bound: BoundModel[ClassLayout]) -> list[Notice]:
    notices, word = [], bound.functions.rater_word
    groups = [own for own in bound.ratings.codes.dependence if len(own.raters) > 1]
    groups = [own for own in groups if not is_named(bound.model, own.raters)]
    for exact in (True, False):
        if not (own := [group for group in groups if (group.correlation == 1) == exact]):
            continue
        names = listing([" and ".join(map(brief, group.raters)) for group in own], 5)
        worth = listing(
            [f"{len(g.raters) / (1 + (len(g.raters) - 1) * g.correlation):.1f}" for g in own], 5
        )
        finding = (
            "gave the same ratings throughout, as copies would. So they count once"
            if exact
            else f"agree far more than the other {word}s can explain, as near copies would. So "
            f"they are taken to err together, and count as {worth} {word}s"
        )
        message = (
            f"{word.capitalize()}s {names} {finding}. If you know that they err "
            f"independently, give {option('independent', True)}."
        )
        notices.append(Notice("copied-rater", message))
    return notices


def class_result_notices(bound: BoundModel[ClassLayout], result: Result) -> list[Notice]:
    """The usual warnings on a fit with two classes."""
    return prevalence_notices(bound, result) + delta_notices(bound, result)


def delta_notices(bound: BoundModel[ClassLayout], result: Result) -> list[Notice]:
    """Name the case in which simulations found the delta method far too sure.

    `fit` then takes its intervals from the posterior. A simulation study keeps the warning.
    """
    form, sd = bound.study.form, result.delta_sd
    competing = form.classes > 1 and form.subjects != "none" and not has_reference(bound)
    if not (sd and competing and sd("prevalence").max() > _FIRM_PREVALENCE):
        return []
    message = (
        "These intervals are too narrow, since the classes and the subject effect can stand in "
        "for each other."
    )
    return [Notice("narrow-intervals", message)]


def _thin_raters(bound: BoundModel[ClassLayout]) -> list[str]:
    ratings = bound.ratings
    in_threes = ratings.codes.rater[ratings_per_subject(ratings)[ratings.codes.subject] >= 3]
    return np.delete(ratings.raters, np.unique(in_threes)).tolist()


def population_notices(bound: BoundModel[ClassLayout], prevalence: FloatArray) -> list[Notice]:
    """Warn if the model is identified only by populations whose prevalences hardly differ."""
    if "population" not in bound.coords or has_reference(bound) or not _thin_raters(bound):
        return []
    gap = np.ptp(prevalence.reshape(-1, bound.study.form.classes), axis=0).max()
    if gap >= _UNLIKE_POPULATIONS:
        return []
    message = (
        f"The populations' prevalences differ by only {gap:.2f}. With so few "
        f"{bound.functions.rater_word}s it is that difference which determines the "
        "accuracies, so these are poorly determined."
    )
    return [Notice("similar-populations", message)]


def prevalence_notices(bound: BoundModel[ClassLayout], result: Result) -> list[Notice]:
    """Warn if one of two classes is nearly empty."""
    prevalence, with_prior = result.estimate("prevalence"), result.with_prior
    ratings, notices = bound.ratings, population_notices(bound, prevalence)
    if "population" in bound.coords:
        prevalence = matrices.overall_prevalence(
            bound.study, {"prevalence": prevalence.reshape(-1, 2)}
        )
    smaller = int(prevalence.argmin())
    share = prevalence[smaller]
    subjects = share * np.count_nonzero(ratings_per_subject(ratings))
    numbers = bound.graph.hyperparameters()
    concentrations = numbers.get("level_probabilities", np.zeros((2, 1)))[smaller]
    prior = (concentrations[0] if "rater_spread" in numbers else concentrations).sum()
    with_prior &= not set(bound.model.priors or ()) & set(ACCURACIES)  # those are meant to pull
    if subjects < _SMALL_CLASS or (
        with_prior and prior / (prior + share * len(ratings)) > _HEAVY_PRIOR
    ):
        reason = (
            "the priors pull the accuracies towards their own values"
            if with_prior
            else "its estimates are unsteady"
        )
        message = (
            f"Class {smaller} holds only about {counted(round(subjects), 'subject')}, so {reason}. "
            "The ratings may not hold two classes at all."
        )
        notices.append(Notice("small-class", message))
    return notices


def _require_possible(bound: BoundModel[ClassLayout]) -> None:
    """Refuse fixed values under which some subject's results cannot happen."""
    if not bound.study.priors.only_fixed():
        return
    values = bound.generic_point(np.random.default_rng(0))
    free, held = (bound.evaluate(v)[0] for v in (values, bound.from_free(bound.to_free(values))))
    if not len(found := np.flatnonzero(held - free < np.log(_IMPOSSIBLE))):
        return
    rows = bound.ratings.to_long()[bound.ratings.codes.subject == found[0]]
    results = [f"{rater} {rating}" for _, rater, rating in rows.iloc[:, :3].to_numpy()]
    results += [f"{name} {rows[name].iloc[0]}" for name in bound.ratings.codes.traits]
    raise InputError(
        f"{fixed_notes(bound.study.priors)[0]} But then the results of "
        f"{counted(len(found), 'subject')} are impossible, such as {listing(results)}. Check them, "
        "or give a tight Beta in place of a fixed value."
    )


def separation_notices(bound: BoundModel[ClassLayout], result: Result) -> list[Notice]:
    if not (coding := bound.study.structure.prevalence).names:
        return []
    sizes = np.abs(np.log(result.estimate("odds_ratio").clip(1e-300))) * coding.units
    if not (names := [coding.names[i] for i in np.flatnonzero(sizes > _SEPARATING)]):
        return []
    message = (
        f"Covariate {listing(names)} separates the classes, or nearly: on one side of it almost "
        "every subject is diseased, or almost none. The size of its odds ratio then comes from "
        "the prior, or runs without limit, so report only its direction. Check too that it was "
        "not derived from the results."
    )
    return [Notice("separation", message)]
