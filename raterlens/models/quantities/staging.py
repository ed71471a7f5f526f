"""What the staging model reports."""

from functools import partial

from raterlens.models.layout.classes import ClassLayout
from raterlens.models.quantities import classes
from raterlens.models.quantities.matrices import mean_ratings, population_matrix, rater_matrices
from raterlens.models.quantities.quantity import Dims, Quantity


def reported(study: ClassLayout, dims: Dims) -> dict[str, Quantity]:
    return {
        **classes.of_prevalence(study, dims),
        **classes.of_matrix(study, partial(population_matrix, study)),
        "mean_rating": Quantity(study.labels("class"), partial(mean_ratings, study), "real"),
        **classes.of_effects(study, dims),
        "rater_misclassification": Quantity(
            study.labels("rater", "class", "level"),
            partial(rater_matrices, study),
            tracked=False,
            individual=True,
        ),
    }
