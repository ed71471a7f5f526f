"""How the model of diagnostic tests is started, how its classes are ordered, and its warnings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.class_order import by_rank, permuted
from raterlens.models.core.functions import MOST_SEARCHED, Result, Settings
from raterlens.models.core.priors import ACCURACIES
from raterlens.models.core.simulating import (
    given_strata,
    require_known,
    require_rules,
    shaped_parameter,
    with_both_shares,
)
from raterlens.models.core.structure import Structure
from raterlens.models.parts.checks import (
    class_design_notices,
    delta_notices,
    prevalence_notices,
    separation_notices,
)
from raterlens.models.parts.classes import class_settings, with_dependence
from raterlens.models.parts.prevalence import NEUTRAL
from raterlens.models.parts.quantities import prevalence_in_words
from raterlens.models.parts.starts import filled_in
from raterlens.models.tests.layout import MOST_PAIRS, TestLayout, dependent
from raterlens.models.tests.quantities import positive_chances

_COPIED = 0.7  # a correlation of errors


def examine(model: Any, ratings: Ratings, structure: Structure) -> Ratings:
    """Mark the results that err together, but for those that a pair allows for."""
    pairs = [{name.casefold() for name in pair[:2]} for pair in model.pairs]
    kept = []
    for own in with_dependence(model, ratings, structure).codes.dependence:
        names = {name.casefold() for name in own.raters}
        if len(names) == 2 and own.correlation < _COPIED and len(ratings.raters) <= MOST_SEARCHED:
            continue  # a pair describes it better, and the search will find it
        if not any(names & pair for pair in pairs):
            kept.append(own)
        elif own.correlation == 1 and names not in pairs:
            raise InputError(
                f"Tests {' and '.join(own.raters)} are copies, and one of them is in a pair. Leave "
                f"out the others, with {option('ignore')}."
            )
    return with_codes(ratings, dependence=tuple(kept))


def with_each_pair(model: Any, ratings: Ratings) -> dict[tuple[str, str], Any]:
    """The model with each further pair. A test with copies or repeated results can be in none."""
    taken = [name for pair in model.pairs for name in pair[:2]]
    taken += [name for own in ratings.codes.dependence for name in own.raters]
    codes, folded = ratings.codes, {name.casefold() for name in taken}
    again = codes.by_subject(codes.rater)[codes.first_readings() != np.arange(len(ratings))]
    free = [
        test
        for j, test in enumerate(ratings.raters)
        if test.casefold() not in folded and j not in again
    ]
    if model.shared_effect != "none" or len(model.pairs) == MOST_PAIRS:
        return {}
    priors = dict(model.priors or {})
    if priors.get("covariance") == {"fixed": 0}:  # of the pairs so far
        priors["covariance"] = {",".join(own[:2]): {"fixed": 0} for own in model.pairs}
    return {
        pair: replace(model, pairs=(*model.pairs, pair), priors=priors)
        for pair in combinations(free, 2)
    }


def settings(bound: BoundModel[TestLayout]) -> Settings:
    study = bound.study
    usual = class_settings(bound, dict.fromkeys(("prevalence", *ACCURACIES), 0.05))
    idle = dict.fromkeys(ACCURACIES, np.array([len(split.labels) > 1 for split in study.splits]))
    dependent_in_one_class = any(pair.dependent.sum() == 1 for pair in study.pairs)
    return replace(
        usual,
        first_draws=1500,
        anchored=[0, 1] if dependent_in_one_class else usual.anchored,
        has_second_stage=True,
        idle=idle | ({"covariance_place": ~dependent(study)} if study.pairs else {}),
    )


def class_order(bound: BoundModel[TestLayout], values: Values, anchored: Sequence[int]) -> IntArray:
    return by_rank(positive_chances(bound.study, values).mean(axis=(-2, -1)), anchored)


def relabel(bound: BoundModel[TestLayout], values: Values, anchored: Sequence[int]) -> Values:
    """Order the classes. When they change places, a sensitivity becomes 1 less the specificity."""
    order = class_order(bound, values, anchored)
    ordered, swapped = permuted(values, bound.dims, order), order[..., :1]
    for prefix in ("", "subgroup_") if "test_subgroup" in bound.coords else ("",):
        for name, other in (ACCURACIES, ACCURACIES[::-1]):
            ordered[prefix + name] = np.where(
                swapped, 1 - values[prefix + other], values[prefix + name]
            )
    return ordered


def in_words(answers: Values) -> str:
    parts = [f"{name} {' '.join(f'{x:.2f}' for x in answers[name])}" for name in ACCURACIES]
    return ", ".join([f"prevalence {prevalence_in_words(answers['prevalence'])}", *parts])


def point_from(
    bound: BoundModel,
    sizes: FloatArray,
    counts: FloatArray,
    scale: FloatArray,
    rng: np.random.Generator,
) -> Values:
    positive = counts[..., 1] / counts.sum(axis=-1)
    if positive[0].mean() > positive[1].mean() and not bound.uses_truth:
        positive, sizes = positive[::-1], sizes[::-1]
    known = {"sensitivity": positive[1], "specificity": 1 - positive[0]}
    rows = bound.study.accuracy_rows
    owner = np.unique(rows, return_index=True)[1] % rows.shape[1]
    owner = owner[np.unique(rows) >= rows.shape[1]]
    known |= {
        f"subgroup_{k}": v[owner] ** rng.uniform(0.8, 1.25, len(owner)) for k, v in known.items()
    }
    known |= dict.fromkeys(("prevalence", "baseline_prevalence"), sizes / sizes.sum())
    known["loading"] = scale[0] * rng.uniform(
        0.4, 1, bound.study.shape(*bound.dims.get("loading", ()))
    )
    return bound.graph.with_derived(filled_in(bound, known, rng))


def check_parameters(
    bound: BoundModel, parameters: Mapping[str, Any], rng: np.random.Generator
) -> Values:
    require_known(bound, parameters)
    name = "baseline_prevalence" if "baseline_prevalence" in bound.dims else "prevalence"
    parameters = with_both_shares(bound, parameters, name)
    wanted = [
        p.name for p in bound.space.parameters if p.name not in (*NEUTRAL, "covariance_place")
    ]
    values = {key: shaped_parameter(bound, parameters, key) for key in wanted}
    for key, value in values.items():
        require_rules({key.removeprefix("subgroup_").removeprefix("baseline_"): value})
    values |= given_strata(bound, parameters, rng)
    if bound.study.pairs:
        values["covariance_place"] = _place_of(
            bound, shaped_parameter(bound, parameters, "covariance"), values
        )
    return bound.graph.with_derived(values)


def _place_of(bound: BoundModel, covariance: FloatArray, values: Values) -> FloatArray:
    """Where in its range each covariance lies."""

    def at(place: float) -> FloatArray:
        places = np.full(covariance.shape, place)
        return bound.graph.with_derived(values | {"covariance_place": places})["covariance"]

    low, high = at(0), at(1)
    if (outside := (covariance < low - 1e-9) | (covariance > high + 1e-9)).any():
        first = np.unravel_index(outside.argmax(), outside.shape)
        raise InputError(
            f"covariance is {covariance[first]:g} in class {first[0]} for "
            f"{bound.coords['pair'][int(first[1])]}; with those accuracies it must lie from "
            f"{low[first]:z.4f} to {high[first]:z.4f}."
        )
    return ((covariance - low) / (high - low).clip(1e-300)).clip(0, 1)


def design_notices(bound: BoundModel, method: str) -> list[Notice]:
    # Two tests are a usual design here, and `unidentified_advice` says when they are too few.
    return [n for n in class_design_notices(bound, method) if n.code != "thin-design"]


def unidentified_advice(bound: BoundModel, lacking: int, undetermined: list[str]) -> str:
    stated = [
        f"{name} of {label}" if label else name
        for name in ("prevalence", *ACCURACIES)
        for label in bound.study.priors.unfixed(name)
    ]
    kinds = dict.fromkeys(name.partition(" of ")[0] for name in undetermined)
    parts = [
        f"{kind} of {listing(own, 6)}" if any(own := _owners(kind, undetermined)) else kind
        for kind in kinds
    ]
    among = f" It leaves open the {'; the '.join(parts)}." if parts else ""
    return (
        "This design cannot identify the model, however many subjects it has: the model has "
        f"{counted(lacking, 'more parameter')} than the results can determine.{among} "
        f"At least {lacking} of those must "
        "have an informative prior or a fixed value, and you gave priors for "
        f"{listing(sorted(stated), 20) or 'none'}. Or add a test, verified subjects "
        f"({option('truth')}), or populations that differ ({option('population')})."
    )


def result_notices(bound: BoundModel, result: Result) -> list[Notice]:
    notices = prevalence_notices(bound, result)
    labels = bound.quantities["youden"].flat_labels()
    if backwards := list(labels[result.estimate("youden") < -0.2]):
        message = (
            f"Test {listing(backwards, 5)} is positive more often in the healthy than in the "
            "diseased. Check that its results are coded the same way as the others'."
        )
        notices.append(Notice("reversed-rater", message))
    return notices + separation_notices(bound, result) + delta_notices(bound, result)


def _owners(kind: str, names: list[str]) -> list[str]:
    return [name.partition(" of ")[2] for name in names if name.partition(" of ")[0] == kind]
