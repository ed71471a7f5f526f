"""What the staging model reports."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.data.record import choose_raters
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Quantity
from raterlens.models.parts.curves import with_predictive_values
from raterlens.models.parts.groups import by_group, overall
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import (
    mean_ratings,
    overall_prevalence,
    population_matrix,
    rater_matrices,
)
from raterlens.models.parts.quantities import of_effects, of_prevalence

# Which ratings count, by how far they lie above the true class.
_STAGINGS = {
    "correct_classification": lambda gap: gap == 0,
    "within_one": lambda gap: abs(gap) <= 1,
    "within_two": lambda gap: abs(gap) <= 2,
    "staged_too_low": lambda gap: gap < 0,
    "staged_too_high": lambda gap: gap > 0,
}


def _of_matrix(
    study: ClassLayout, matrix: Callable[[Values], FloatArray], individual: bool = False
) -> dict[str, Quantity]:
    """A misclassification matrix and, with a class for each level, the chances that follow."""
    quantities = {
        "misclassification": Quantity(study.labels("class", "level"), matrix, individual=individual)
    }
    if study.form.classes != study.design.n_levels:
        return quantities
    gap = np.arange(study.form.classes) - np.arange(study.form.classes)[:, None]

    def chance(counted: FloatArray) -> Quantity:
        def compute(values: Values) -> FloatArray:
            return (
                overall_prevalence(study, values) * (matrix(values) * counted).sum(axis=-1)
            ).sum(axis=-1)

        return Quantity({}, compute, individual=individual)

    return quantities | {
        name: chance(rule(gap)) for name, rule in _STAGINGS.items() if not rule(gap).all()
    }


def _matrix_of(
    study: ClassLayout, at: Mapping[str, object], members: BoolArray | slice = slice(None)
) -> Callable[[Values], FloatArray]:
    """The matrix of raters like the `members`, with the covariates that `at` does not set."""
    structure = study.structure
    given = structure.profile(at)
    own = study.raters_profiles.assign(**{name: given[name].item() for name in at})
    if structure.group in at:
        members = study.rater_groups == given[structure.group].item()
    rows = structure.fixed.matrix(own if structure.of_all_raters else given)
    if study.form.random_raters:
        rows = rows[members] if structure.of_all_raters else rows
        return lambda values: population_matrix(study, values, rows)
    return lambda values: rater_matrices(study, values, rows)[..., members, :, :].mean(axis=-3)


def _of_raters(study: ClassLayout) -> dict[str, Quantity]:
    """The figures of all raters; and first, those of each group."""
    of_all = _of_matrix(study, _matrix_of(study, {}))
    if (group := study.structure.group) is None:
        return of_all
    each = [_of_matrix(study, _matrix_of(study, {group: name})) for name in study.coords["group"]]
    compared = of_all.keys() & {"misclassification", "correct_classification"}
    return by_group(study, each, sorted(compared)) | overall(of_all)


def reported(bound: BoundModel[ClassLayout]) -> dict[str, Quantity]:
    study, dims = bound.study, bound.dims
    own = {
        **of_prevalence(study, dims),
        **_of_raters(study),
        "mean_rating": Quantity(study.labels("class"), partial(mean_ratings, study), "real"),
        **of_effects(study, dims),
        "rater_misclassification": Quantity(
            study.labels("rater", "class", "level"),
            partial(rater_matrices, study),
            tracked=False,
            individual=True,
        ),
    }
    return with_predictive_values(bound.ratings, own) if study.form.classes == 2 else own


def accuracy_of(
    bound: BoundModel, who: Mapping[str, object] | Sequence[object]
) -> dict[str, Quantity]:
    """The misclassification matrix, and what follows, at covariate values or of some raters."""
    study = bound.study
    if isinstance(who, Mapping):
        return _of_matrix(study, _matrix_of(study, who))
    chosen = np.isin(bound.ratings.raters, choose_raters(bound.ratings, who))
    return _of_matrix(
        study,
        lambda values: rater_matrices(study, values)[..., chosen, :, :].mean(axis=-3),
        individual=True,
    )
