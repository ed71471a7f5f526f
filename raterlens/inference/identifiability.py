"""Whether a design could determine a model's parameters, however many subjects it had."""

from dataclasses import replace
from math import comb, prod

import numpy as np

from raterlens.common.arrays import IntArray, rank_rows
from raterlens.common.notices import Notice, counted
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import select_ratings, take, with_codes, with_raters
from raterlens.data.record import RatingsRecord, ratings_per_subject
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.dependence import one_of_each_copy
from raterlens.models.core.layout import item_codes
from raterlens.models.core.model import bind, options_of, without_priors
from raterlens.models.parts.checks import FEW_VERIFIED

_LEAST_SUBJECTS = 10
_NAMING = ("pairs", "rules", "accuracy_by", "experts")  # options that name raters
_STEP = 1e-5
_RANK_TOLERANCE = 1e-7
_MOST_WORK = 2e7  # parameters times simulated ratings


def identifiability_notice(bound: BoundModel) -> Notice | None:
    """Why the model is not identified, and what would identify it."""
    if bound.space.n_effects:  # subjects are then not independent, and the model checks itself
        return None
    # What is reported of a lone rater, or with all truth known, follows from the verified subjects.
    counted_alone = bound.settings.has_second_stage and bound.uses_truth
    if counted_alone and (len(bound.ratings.raters) == 1 or bound.study.verified_share == 1):
        return None
    # A truth may name a level that nobody gave.
    ratings = bound.ratings if bound.uses_truth else without_unused_levels(bound.ratings)
    ratings = _informative_part(bound, with_codes(ratings, cluster=None))
    changed = ratings.levels != bound.ratings.levels or len(ratings) < len(bound.ratings)
    if bound.model.priors or bound.ratings.codes.cluster or changed:
        # Fewer levels must not mean fewer classes, where there is one for each by default.
        same = {"classes": len(bound.coords["class"])} if hasattr(bound.model, "classes") else {}
        bare = bind(replace(without_priors(bound.model), **same), ratings)
        needed, determined, undetermined = _count(bare)
    else:
        needed, determined, undetermined = _count(bound)
    if determined >= needed:
        return None
    if advice := bound.functions.unidentified_advice(bound, needed - determined, undetermined):
        return Notice("not-identified", advice)
    message = (
        f"This design cannot identify the model: it has {needed} parameters, and the patterns "
        f"that {counted(len(ratings.raters), 'rater')} can give on {len(ratings.levels)} levels "
        f"determine only {determined}. More subjects would not help; more raters would, or "
        f"repeated readings, or verified subjects ({option('truth')}), or populations that differ "
        f"in prevalence ({option('population')})."
    )
    for flags, model in (
        () if ratings.codes.scales else bound.functions.simpler_models(bound).items()
    ):
        fewer, determined, _ = _count(bind(model, ratings))
        if determined >= fewer:
            message += f" If you can assume more, {flags} is identified."
            break
    return Notice("not-identified", message)


def _informative_part(bound: BoundModel, ratings: Ratings) -> Ratings:
    """The ratings without those that would identify a model in principle only.

    Those are copies, and the few that are all that some population or some rater adds.
    """
    if "class" not in bound.coords:
        return ratings
    codes, item = ratings.codes, item_codes(ratings, bound.study.structure)
    kept = one_of_each_copy(ratings, item)
    ratings = with_codes(ratings, dependence=())
    if codes.population and not bound.model.priors.fixed("prevalence"):
        outside = codes.population.codes != codes.population.counts().argmax()
        if outside.sum() < _LEAST_SUBJECTS:
            kept &= ~outside[codes.subject]
            ratings = with_codes(ratings, population=None)
    sizes = np.bincount(codes.rater)[codes.rater]
    names_raters = bound.model.priors.only_fixed() or any(map(options_of(bound.model).get, _NAMING))
    if (sizes < _LEAST_SUBJECTS).sum() < _LEAST_SUBJECTS < sizes.max() / 5 and not names_raters:
        kept &= sizes >= _LEAST_SUBJECTS
    if kept.all():
        return ratings
    ratings = select_ratings(ratings, np.flatnonzero(kept))
    return with_raters(ratings, np.unique(ratings.codes.rater))


def few_verified_notices(bound: BoundModel) -> list[Notice]:
    """Warn if only a few verified subjects identify the model.

    A handful of verified subjects identify a model in principle, but hardly in practice.
    """
    if not (truth := bound.ratings.codes.truth) or not bound.uses_truth:
        return []
    counts = truth.counts()
    if np.count_nonzero(counts >= FEW_VERIFIED) == len(bound.coords["class"]):
        return []
    if not identifiability_notice(bound.rebind(with_codes(bound.ratings, truth=None), 0)):
        return []
    message = (
        f"Only the {counted(int(counts.sum()), 'verified subject')} identify this model, and a "
        f"class has fewer than {FEW_VERIFIED} of them. The estimates rest on those few, and on "
        "any priors."
    )
    return [Notice("few-verified", message)]


def _count(bound: BoundModel) -> tuple[int, int, list[str]]:
    """The number of parameters, how many combinations the design determines, and those left open.

    The second is the rank of the scores of simulated subjects at a generic point, which is the rank
    of the Fisher information. Where that is too costly it is the count of free pattern frequencies.
    """
    ratings, size, design = bound.ratings, bound.space.size, bound.design
    layout = rank_rows(
        design.cells * len(ratings.raters) + ratings.codes.by_subject(ratings.codes.rater),
        design.subjects,
        len(ratings.subjects),
        design.populations,
        *(trait.codes for trait in ratings.codes.traits.values()),
    )
    _, first, times = np.unique(layout, return_index=True, return_counts=True)
    copies = np.maximum(max(1000, 40 * size) // len(first) + 1, np.minimum(4 * times, 200))
    if bound.em or size * (copies @ ratings_per_subject(ratings)[first]) > _MOST_WORK:
        return bound.space.n_free, _free_frequencies(bound, first), []

    rng = np.random.default_rng(0)  # any generic point gives the same rank
    values = bound.from_free(bound.to_free(bound.generic_point(rng)))  # with any fixed values
    copied = take(ratings, np.repeat(first, copies))
    like = bound.rebind(copied, 1)
    simulated = like.with_levels(like.simulate(values, rng).levels)

    point = bound.to_free(values)
    scores = np.array(
        [
            simulated.evaluate(bound.from_free(point + step))[0]
            - simulated.evaluate(bound.from_free(point - step))[0]
            for step in _STEP * np.eye(size)
        ]
    )
    axes, singular_values, _ = np.linalg.svd(scores, full_matrices=False)
    flat = singular_values <= _RANK_TOLERANCE * singular_values[0]
    free = ((axes[:, flat] ** 2).sum(axis=1) > 1e-4) & ~bound.space.idle
    return bound.space.n_free, int((~flat).sum()), list(dict.fromkeys(_names(bound)[free]))


def _names(bound: BoundModel) -> np.ndarray:
    """A name for each free coordinate, such as "sensitivity of PCR"."""
    names = []
    for parameter in bound.space.parameters:
        word = parameter.name.removeprefix("subgroup_").removesuffix("_place").replace("_", " ")
        dims = bound.dims[parameter.name]
        for place in np.ndindex(parameter.free_shape):
            own = [bound.coords[d][i] for d, i in zip(dims, place, strict=True) if d != "class"]
            names.append(" of ".join([word, *map(str, own[:1])]))
    return np.array(names)


def _free_frequencies(bound: BoundModel, subjects: IntArray) -> int:
    """The degrees of freedom in these subjects' possible patterns, counted up to enough."""
    design, total = bound.design, 0
    for subject in subjects:
        cells = design.cells[slice(*np.searchsorted(design.subjects, [subject, subject + 1]))]
        repeats = np.unique(cells[cells >= 0], return_counts=True)[1].tolist()
        patterns = prod(comb(n + design.n_levels - 1, n) for n in repeats)
        total += patterns - (not np.isinf(design.log_factors[subject]).any())
        if total >= bound.space.n_free:
            break
    return total


def without_unused_levels[R: RatingsRecord](ratings: R) -> R:
    if ratings.codes.scales:
        return ratings
    used, level = np.unique(ratings.codes.level, return_inverse=True)
    return with_codes(replace(ratings, levels=tuple(ratings.levels[k] for k in used)), level=level)
