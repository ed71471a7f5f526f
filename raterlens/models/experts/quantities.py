"""What the expert-panel model reports."""

from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Quantity
from raterlens.models.parts.curves import with_predictive_values
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import population_matrix, rater_matrices
from raterlens.models.parts.quantities import of_effects, of_prevalence


def reported(bound: BoundModel[ClassLayout]) -> dict[str, Quantity]:
    study, dims = bound.study, bound.dims
    own = {
        **of_prevalence(study, dims),
        **_chance_of_a_right_call(study, "sensitivity", 1),
        **_chance_of_a_right_call(study, "specificity", 0),
        **of_effects(study, dims),
    }
    return with_predictive_values(bound.ratings, own)


def _chance_of_a_right_call(study: ClassLayout, name: str, d: int) -> dict[str, Quantity]:
    """The chance of a right call in class d: by the others, by each rater, and by joint experts."""

    def of_group(group: int) -> Quantity:
        return Quantity(
            study.labels("threshold"),
            lambda values: population_matrix(study, values, group=group)[..., d, d, None],
        )

    each = Quantity(
        study.labels("rater", "threshold"),
        lambda values: rater_matrices(study, values)[..., d, d, None],
        individual=True,
        reported_as=name,
    )
    experts = {f"expert_{name}": of_group(1)} if study.form.groups else {}
    return {name: of_group(0), f"rater_{name}": each} | experts
