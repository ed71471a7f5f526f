"""How the label model is laid out and started, and what it warns of."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raterlens.common.arrays import BoolArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.record import level_uses
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.class_order import by_rank, most_correct
from raterlens.models.core.functions import Result, Settings
from raterlens.models.core.simulating import (
    given_parameter,
    require_known,
    require_rules,
    shaped_parameter,
    with_both_shares,
)
from raterlens.models.core.structure import Structure
from raterlens.models.labels.em import label_em
from raterlens.models.labels.quantities import labels_in_use
from raterlens.models.parts.checks import class_design_notices
from raterlens.models.parts.classes import class_settings
from raterlens.models.parts.layout import ClassLayout, Form, lay_out_classes, require_one_scale
from raterlens.models.parts.matrices import overall_prevalence

_POOLING = ("typical", "skill", "liking", "pooling")
_MOST_SAMPLED_CELLS, _MOST_SAMPLED_RATINGS = 150, 5000  # where nuts takes under a minute
_LEAST_TO_JUDGE = 10  # ratings
_WRONG_WITH_ONE_LABEL = 5  # fewer may only mean that the rater saw little but one class
_MOST_CELLS = 10_000_000  # in all the raters' matrices
_ENOUGH = 30  # ratings, before a rater's choice of labels says anything


def lay_out(model: Any, ratings: Ratings, structure: Structure, refinement: int) -> ClassLayout:
    priors, classes = model.priors, model.classes
    require_one_scale(ratings)
    if priors.only_fixed():
        raise InputError("The label model cannot fix a prevalence. Give a tight prior for it.")
    ratings = with_codes(ratings, cluster_effects=False)
    labels, apart = len(ratings.levels), _with_own_labels(ratings)
    if classes is None and apart:
        raise InputError(
            f"Raters {listing(apart, 4)} have hardly a label in common, as with different "
            "questions, so no class can be named for a label. Give a number of "
            f"{option('classes')}."
        )
    if (cells := len(ratings.raters) * (classes or labels) * labels) > _MOST_CELLS:
        raise InputError(
            f"The raters' confusion matrices would have {cells:,} cells, and the limit is "
            f"{_MOST_CELLS:,}. Merge the rarest labels, or leave out the least busy raters."
        )
    form = Form(classes or labels, "none", "free", of_labels=True)
    study = lay_out_classes(ratings, priors, form, structure, 0)
    if form.classes != labels or apart:
        return replace(study, form=replace(form, numbered=True))
    return replace(study, coords=study.coords | {"class": ratings.levels})


def settings(bound: BoundModel[ClassLayout]) -> Settings:
    named = not bound.study.form.numbered
    small = np.prod(bound.study.shape("rater", "class", "level")) <= _MOST_SAMPLED_CELLS
    small &= len(bound.ratings) <= _MOST_SAMPLED_RATINGS
    return replace(
        class_settings(bound, {"prevalence": 0.05} | ({"rater_accuracy": 0.05} if named else {})),
        multimodal=not named,
        default_method="nuts" if small and named else "map",
        has_second_stage=named,  # numbered classes stand for no truth
        idle=dict.fromkeys(_POOLING, np.array(True)),
    )


def in_words(answers: Values) -> str:
    return f"class shares {' '.join(f'{share:.2f}' for share in answers['prevalence'].flat)}"


def class_order(bound: BoundModel, values: Values, anchored: Sequence[int]) -> IntArray:
    prevalence = overall_prevalence(bound.study, values)
    if bound.study.form.numbered:
        return by_rank(-prevalence, anchored)
    work = level_uses(bound.ratings).sum(axis=1)
    pooled = np.einsum("j,...jdk->...dk", work / work.sum(), values["misclassification"])
    return most_correct(prevalence[..., None] * pooled, anchored)


def random_start(bound: BoundModel, rng: np.random.Generator, for_chain: bool) -> Values:
    em = label_em(bound)
    (chances,) = em.starts(1, rng)
    subjects = chances * (em.weights * rng.exponential(size=len(chances)))[:, None]
    return bound.relabel(em.maximise(subjects, em.neutral(em.counts(subjects)), True))


def check_parameters(
    bound: BoundModel, parameters: Mapping[str, Any], rng: np.random.Generator
) -> Values:
    require_known(bound, parameters)
    parameters = with_both_shares(bound, parameters)
    if (matrix := given_parameter(parameters, "misclassification")).ndim == 2:
        parameters = {**parameters, "misclassification": [matrix] * len(bound.ratings.raters)}
    values = {
        n: shaped_parameter(bound, parameters, n) for n in ("prevalence", "misclassification")
    }
    require_rules(values)
    return values


def design_notices(bound: BoundModel, method: str) -> list[Notice]:
    if bound.study.form.numbered and not bound.ratings.codes.count_repeats():
        sizes = labels_in_use(bound.ratings).sum(axis=1)
        populations = len(bound.study.population_shares)
        if (known := (np.prod(sizes, dtype=float) - 1) * populations) < bound.space.n_free:
            raise InputError(
                f"So many classes have {bound.space.n_free} parameters, and these ratings' "
                f"patterns determine at most {known:.0f}. Give fewer {option('classes')}."
            )
    notices = class_design_notices(bound, method)
    if not bound.study.form.numbered and (apart := _raters_apart(bound.ratings)):
        message = (
            f"Rater {listing(apart, 5)} mostly gives labels that nobody else does. If that "
            f"column is not a rater, give {option('ignore', apart[:5])}. Otherwise check how "
            "its labels are spelled."
        )
        notices.append(Notice("doubtful-rater", message))
    return notices


def result_notices(bound: BoundModel, result: Result) -> list[Notice]:
    if bound.study.form.numbered:
        return []
    values = {
        "prevalence": result.estimate("prevalence").reshape(
            label_em(bound).priors["prevalence"].shape
        ),
        "misclassification": result.estimate("rater_misclassification").reshape(
            bound.study.shape("rater", "class", "level")
        ),
    }
    if not len(guessing := np.flatnonzero(_no_better_than_chance(bound, values))):
        return []
    names = listing([bound.ratings.raters[j] for j in guessing], 20)
    who = f"Rater {names} is" if len(guessing) == 1 else f"Raters {names} are"
    message = (
        f"{who} right no more often than by chance, judged by the other raters. Check for "
        "guessing, for one label given throughout, or for labels that were swapped."
    )
    return [Notice("uninformative-rater", message)]


def _no_better_than_chance(bound: BoundModel, values: Values) -> BoolArray:
    """Which raters seem to guess. A rating is judged by its subject's chances without it."""
    codes, chances = bound.ratings.codes, label_em(bound).expect(values)[1]
    own = level_uses(bound.ratings)
    sizes, right, luck = own.sum(axis=1), np.zeros(len(own)), np.zeros(len(own))
    for rows in np.array_split(np.arange(len(codes.level)), len(codes.level) // 50_000 + 1):
        rater, level = codes.rater[rows], codes.level[rows]
        rest = chances[bound.patterns.pattern_of[codes.subject[rows]]]
        rest = (
            rest
            / values["misclassification"][rater, :, level].clip(1e-12)
            ** bound.study.weights[rows, None]
        )
        rest /= rest.sum(axis=1, keepdims=True)
        right += np.bincount(rater, rest[np.arange(len(rows)), level], len(own))
        luck += np.bincount(rater, (rest * own[rater]).sum(axis=1) / sizes[rater], len(own))
    gain, typical = (right - luck) / sizes.clip(1), (right - luck).sum() / sizes.sum()
    share = (luck / sizes.clip(1)).clip(0.05, 0.5)
    error = np.sqrt(share * (1 - share) / sizes.clip(1))
    unrelated = gain < np.maximum(2 * error, typical / 10)
    stuck = (own.max(axis=1) == sizes) & (sizes - right >= _WRONG_WITH_ONE_LABEL)
    return (stuck | (unrelated & (typical - gain > 3 * error))) & (sizes >= _LEAST_TO_JUDGE)


def prior_notes(bound: BoundModel) -> list[str]:
    if bound.study.form.numbered:
        return []
    return ["Each rater's confusions are pooled with the others', by an amount that is estimated."]


def _raters_apart(ratings: Ratings) -> list[str]:
    """The busy raters who mostly give labels that nobody else does."""
    if len(counts := level_uses(ratings)) == 1:
        return []
    alone = counts[:, np.count_nonzero(counts, axis=0) == 1].sum(axis=1)
    return [
        ratings.raters[j]
        for j in np.flatnonzero(alone > np.maximum(_ENOUGH, counts.sum(axis=1)) / 2)
    ]


def _with_own_labels(ratings: Ratings) -> list[str]:
    """The busy raters, if most of their ratings are labels that most of the others never give."""
    counts = level_uses(ratings)
    busy = np.flatnonzero(counts.sum(axis=1) >= max(_ENOUGH, len(ratings.subjects) / 2))
    if len(busy) < 2:
        return []
    shared = ((counts[busy] > 0).sum(axis=0) - 1) / (len(busy) - 1) > 0.5
    return (
        [ratings.raters[j] for j in busy]
        if counts[busy][:, shared].sum() < counts[busy].sum() / 2
        else []
    )
