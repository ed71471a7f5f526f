"""What the ROC model reports. `parts/curves.py` computes the AUC and its kin."""

from functools import partial
from operator import itemgetter

from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Quantity
from raterlens.models.parts.curves import of_curves, with_predictive_values
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import rater_matrices
from raterlens.models.parts.quantities import of_effects


def reported(bound: BoundModel[ClassLayout]) -> dict[str, Quantity]:
    study, dims = bound.study, bound.dims
    quantities = of_curves(study, dims, partial(rater_matrices, study))
    quantities |= of_effects(study, dims)
    if "certain_share" in dims:
        quantities["certain_share"] = Quantity(study.labels("class"), itemgetter("certain_share"))
    return with_predictive_values(bound.ratings, quantities)
