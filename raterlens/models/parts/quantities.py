"""The prevalence and the effects as models with classes report them, and their tallies."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit, ndtr, ndtri

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.models.core.evidence import called_selectively
from raterlens.models.core.quantity import Dims, Quantity, Stated, Tally, differences
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.matrices import overall_prevalence
from raterlens.models.parts.prevalence import fixed_prevalence, prevalence_concentrations

_MOST_COMPARED = 60  # populations, since the pairs grow with their square
_AT_ONCE = 500  # strata: with a numeric covariate there is one for each subject, in every draw


def of_prevalence(study: ClassLayout, dims: Dims) -> dict[str, Quantity]:
    if "prevalence" not in dims:
        return {}
    own = Quantity(study.labels(*dims["prevalence"]), itemgetter("prevalence"))
    overall = Quantity(study.labels("class"), partial(overall_prevalence, study))
    quantities = {"prevalence": own} | (
        {"overall_prevalence": overall} if len(own.labels) > 1 else {}
    )
    quantities |= _between_populations(own)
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


def _between_populations(prevalence: Quantity) -> dict[str, Quantity]:
    """How the populations differ: in the higher of two classes, or else in each class."""
    if not 1 < len(populations := prevalence.labels.get("population", ())) <= _MOST_COMPARED:
        return {}
    if len(prevalence.labels["class"]) > 2:
        return {"prevalence_difference": replace(differences(prevalence), tracked=False)}
    higher = Quantity({"population": populations}, lambda v: prevalence.compute(v)[..., 1])

    def rank(values: Values) -> FloatArray:
        order = (-higher.compute(values)).argsort(axis=-1, kind="stable")
        return 1 + order.argsort(axis=-1).astype(float)

    return {
        "prevalence_difference": replace(differences(higher), tracked=False),
        "prevalence_rank": Quantity(
            higher.labels, rank, "real", tracked=False, median=True, stepwise=True
        ),
    }


def _of_clusters(study: ClassLayout) -> Quantity:
    """The mean chance of class 1 over each cluster's subjects."""
    clusters, count = study.strata.cluster, len(study.coords["cluster"])
    compute = partial(mean_prevalence, study, groups=clusters, count=count, given_cluster=True)
    return Quantity(study.labels("cluster"), compute, tracked=False)


def prevalence_in_words(prevalence: FloatArray) -> str:
    """The share in class 1, in each population."""
    return " and ".join(f"{share:.2f}" for share in np.ravel(prevalence[..., 1]))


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


def _square(study: ClassLayout, dims: Dims, name: str) -> Quantity:
    return Quantity(study.labels(*dims[name]), lambda values: values[name] ** 2, "positive")


def mean_prevalence(
    study: ClassLayout, values: Values, groups: IntArray, count: int, given_cluster: bool = False
) -> FloatArray:
    """By (..., group), the mean chance of class 1 over the group's subjects; 0 if it has none.

    `groups` gives each stratum's, of `count`, or -1 for none. The clusters' effects are averaged
    out, as they are in `prevalence`, unless `given_cluster`.
    """
    strata, members = study.strata, np.flatnonzero(groups >= 0)
    totals = np.bincount(groups[members], strata.sizes[members], count)
    leading = values["prevalence"].shape[: -2 if "population" in study.coords else -1]
    means = np.zeros((count, int(np.prod(leading))))
    for part in np.split(members, range(_AT_ONCE, len(members), _AT_ONCE)):
        shares = _by_stratum(study, values, part)
        if given_cluster:
            scale = values["cluster_scale"][..., None]
            effects = scale * values["cluster_score"][..., strata.cluster[part]]
            shares = ndtr(np.hypot(1, scale) * ndtri(shares) + effects)
        places = groups[part], np.arange(len(part))
        weights = strata.sizes[part] / totals[groups[part]]
        averaging = sparse.csr_array((weights, places), shape=(count, len(part)))
        means += averaging @ shares.reshape(-1, len(part)).T
    return means.T.reshape(*leading, count)


def _by_stratum(study: ClassLayout, values: Values, chosen: IntArray) -> FloatArray:
    """The chance of class 1, by (..., chosen stratum)."""

    def of_own_population(figures: FloatArray) -> FloatArray:
        figures = figures if "population" in study.coords else np.asarray(figures)[..., None]
        return figures[..., study.strata.population[chosen]]

    if "prevalence_covariate" not in study.coords:
        return of_own_population(values["prevalence"][..., 1])
    effects = values["prevalence_coefficient"] @ study.strata.covariates[chosen].T
    return expit(of_own_population(_baseline_logits(study, values)) + effects)


def _baseline_logits(study: ClassLayout, values: Values) -> FloatArray:
    """The logit of the prevalence at the covariates' means, by (..., [population])."""
    if "baseline_prevalence" in values:
        return logit(values["baseline_prevalence"][..., 1])
    fixed = fixed_prevalence(study)
    return np.where(np.isnan(fixed), values["logit_prevalence"], logit(fixed))


def subject_tally(
    study: ClassLayout, rows: pd.Index, row_of: IntArray, latent: Callable[[Values], FloatArray]
) -> Tally:
    """The shares of the classes in groups of subjects, leaving out any picked by their class."""
    subjects = np.flatnonzero((row_of >= 0) & ~study.picked)
    return Tally("classes", rows, subjects, row_of[subjects], 0 * subjects, latent)


def rater_tally(
    study: ClassLayout, rows: pd.Index, row: IntArray, latent: Callable[[Values], FloatArray]
) -> Tally:
    """The raters' levels in each class. `row` is by rating.

    A rater who was called on because of the others' ratings, as a confirming test or a third reader
    is, saw no fair sample. They are counted only if all truth is known.
    """
    codes = study.ratings.codes
    unfair = called_selectively(study.ratings)[codes.rater] & (study.verified_share < 1)
    return Tally("levels", rows, codes.subject, row, codes.level, latent, np.unique(row[unfair]))


def prevalence_tallies(
    study: ClassLayout, own: Mapping[str, Quantity]
) -> tuple[dict[str, Tally], dict[str, Quantity]]:
    """Tallies and counted quantities for those of the model's `own` that are prevalences."""
    strata, classes = study.strata, study.form.classes
    groups = {
        "prevalence": strata.population,
        "overall_prevalence": 0 * strata.population,
        "cluster_prevalence": strata.cluster,
    }

    def latent(name: str, values: Values) -> FloatArray:
        flat = own[name].flat(values)
        if "class" not in own[name].labels:  # it gives class 1 alone
            return np.stack([1 - flat, flat], axis=-1)
        return flat.reshape(*flat.shape[:-1], -1, classes)

    def counted(name: str, values: Values) -> FloatArray:
        if "class" not in own[name].labels:
            return values[name][..., 1]
        return values[name] if len(own[name].labels) > 1 else values[name][..., 0, :]

    tallies, quantities = {}, {}
    for name in filter(own.__contains__, groups):
        labels = [labels for dim, labels in own[name].labels.items() if dim != "class"]
        rows, row_of = pd.Index(labels[0] if labels else ["all"]), groups[name][strata.of_subject]
        tallies[name] = subject_tally(study, rows, row_of, partial(latent, name))
        quantities[name] = replace(own[name], compute=partial(counted, name))
    return tallies, quantities | _between_populations(quantities["prevalence"])


def stated_prevalence(study: ClassLayout, beta: tuple[float, float] | None = None) -> list[Stated]:
    """The user's priors and fixed values of the prevalence. `beta` is a prior for every population.

    With covariates, those are of a subject at their means. The prevalence, which is a mean over
    subjects, then stays as the first stage has it.
    """
    classes, populations = study.form.classes, study.coords.get("population", ())
    weights = np.atleast_2d(prevalence_concentrations(study.priors, 1, classes, populations))
    weights = weights if beta is None else 0 * weights + beta[::-1]
    fixed = ~np.isnan(np.atleast_1d(fixed_prevalence(study)))
    stated = []
    for row in np.flatnonzero(fixed | (weights != 1).any(axis=1)).tolist():
        held = fixed[row] or study.structure.prevalence.names
        for d in [1] if classes == 2 else range(classes):
            own = weights[row, d], weights[row].sum() - weights[row, d]
            stated.append(
                Stated("prevalence", (row,), np.arange(classes) == d, None if held else own)
            )
    return stated


def stated_accuracy(
    name: str, row: int, positive: BoolArray, beta: tuple[float, float] | None
) -> Stated:
    """A "sensitivity" or a "specificity" in the tally "matrices". `positive` is by level."""
    diseased = name == "sensitivity"
    return Stated("matrices", (row, int(diseased)), positive == diseased, beta)
