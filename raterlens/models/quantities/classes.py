"""Quantities that the models with classes share."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter

import numpy as np

from raterlens.common.arrays import FloatArray, Values
from raterlens.likelihood import mixture
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.quantities.matrices import overall_prevalence
from raterlens.models.quantities.quantity import Dims, Quantity
from raterlens.models.quantities.strata import mean_prevalence

# Which ratings count, by how far they lie above the true class.
_STAGINGS = {
    "correct_classification": lambda gap: gap == 0,
    "within_one": lambda gap: abs(gap) <= 1,
    "within_two": lambda gap: abs(gap) <= 2,
    "staged_too_low": lambda gap: gap < 0,
    "staged_too_high": lambda gap: gap > 0,
}


def of_prevalence(study: ClassLayout, dims: Dims) -> dict[str, Quantity]:
    if "prevalence" not in dims:
        return {}
    own = Quantity(study.labels(*dims["prevalence"]), itemgetter("prevalence"))
    overall = Quantity(study.labels("class"), partial(overall_prevalence, study))
    quantities = {"prevalence": own} | (
        {"overall_prevalence": overall} if len(own.labels) > 1 else {}
    )
    if "prevalence_coefficient" in dims:
        coding = study.structure.prevalence
        quantities["odds_ratio"] = Quantity(
            {"covariate": coding.names},
            lambda values: np.exp(
                (values["prevalence_coefficient"] / coding.units).clip(-700, 700)
            ),
            "positive",
            median=True,
        )
    if "cluster_scale" in dims:
        quantities["cluster_correlation"] = Quantity(
            {}, lambda v: 1 - 1 / (1 + v["cluster_scale"] ** 2)
        )
        quantities["cluster_prevalence"] = _of_clusters(study)
    return quantities


def _of_clusters(study: ClassLayout) -> Quantity:
    """The mean chance of class 1 over each cluster's subjects."""
    clusters, count = study.strata.cluster, len(study.coords["cluster"])
    compute = partial(mean_prevalence, study, groups=clusters, count=count, given_cluster=True)
    return Quantity(study.labels("cluster"), compute, tracked=False)


def prevalence_in_words(prevalence: FloatArray) -> str:
    """The share in class 1, in each population."""
    return " and ".join(f"{share:.2f}" for share in np.ravel(prevalence[..., 1]))


def of_matrix(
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


def of_effects(study: ClassLayout, dims: Dims) -> dict[str, Quantity]:
    quantities = {}
    for role in ("subject", "rater"):
        if (name := f"{role}_scale") in dims:
            quantities[f"{role}_variance"] = _square(study, dims, name)
        if (name := f"{role}_mixture") in dims:
            quantities[name] = Quantity(study.labels("mixture_term"), itemgetter(name))
    if "coefficient" in dims:
        quantities["coefficient"] = Quantity(
            study.labels("covariate", "class"), lambda v: v["coefficient"].swapaxes(-1, -2), "real"
        )
    return quantities


def effect_densities(study: ClassLayout, dims: Dims, points: FloatArray) -> dict[str, Quantity]:
    """The density of each standardised effect at `points`."""

    def density(role: str) -> Quantity:
        def compute(values: Values) -> FloatArray:
            densities = mixture.density(values.get(f"{role}_mixture"), points)
            batch = values[f"{role}_scale"].shape[: -len(dims[f"{role}_scale"])]
            return np.broadcast_to(densities, (*batch, len(points)))

        return Quantity({"value": tuple(points)}, compute, "positive")

    return {role: density(role) for role in ("subject", "rater") if f"{role}_scale" in dims}


def _square(study: ClassLayout, dims: Dims, name: str) -> Quantity:
    return Quantity(study.labels(*dims[name]), lambda values: values[name] ** 2, "positive")
