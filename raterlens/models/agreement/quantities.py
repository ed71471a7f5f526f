"""What the agreement model reports."""

from collections.abc import Callable, Mapping
from operator import itemgetter

import numpy as np
from scipy.special import ndtri

from raterlens.common.arrays import FloatArray, Tensor, Values
from raterlens.common.notices import InputError
from raterlens.models.agreement.layout import CrossedLayout, RandomEffect, describe
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.coding import Profiles, one_rating_each
from raterlens.models.core.quantity import Quantity, Support, differences
from raterlens.models.parts.groups import by_group
from raterlens.models.parts.matrices import noise_of, normal_cdf_2d

_FAR = 40.0


def kappa_m(
    rho: FloatArray, levels: int, first: FloatArray | float = 0.0, second: FloatArray | float = 0.0
) -> FloatArray:
    """(K A - 1) / (K - 1), where A is the chance of agreement on K levels.

    The scores have unit variance, correlation `rho`, and means `first` and `second`; the cutpoints
    make the levels equally likely at mean zero. Nelson and Edwards (2010), equations 3 and 4 and
    Table V; Nelson and Edwards (2015) for K above 2.
    """
    edges = ndtri(np.linspace(0, 1, levels + 1)).clip(-_FAR, _FAR)
    x, y = (edges - np.asarray(mean)[..., None] for mean in (first, second))
    rho = np.asarray(rho)[..., None]
    agreement = (
        normal_cdf_2d(x[..., 1:], y[..., 1:], rho)
        - normal_cdf_2d(x[..., 1:], y[..., :-1], rho)
        - normal_cdf_2d(x[..., :-1], y[..., 1:], rho)
        + normal_cdf_2d(x[..., :-1], y[..., :-1], rho)
    ).sum(axis=-1)
    return (levels * agreement - 1) / (levels - 1)


def kappa_ma(rho: FloatArray) -> FloatArray:
    """The measure of association, which is the same on any number of levels."""
    return 2 / np.pi * np.arcsin(rho)


class _Pair:
    """Two ratings of one subject, at given covariate values."""

    def __init__(self, study: CrossedLayout, first: Profiles, second: Profiles) -> None:
        self._study = study
        self._structure = structure = study.structure
        self._levels = len(study.ratings.levels)
        self._subject, self._rater, self._fixed = (
            np.vstack([code(first), code(second)])
            for code in (structure.subject.rows, structure.rater.rows, structure.fixed.matrix)
        )

    def _noises(self, values: Values) -> FloatArray:
        return noise_of(self._study, values, self._fixed) + np.zeros(2)

    def _components(self, values: Values) -> FloatArray:
        loadings = noise_of(self._study, values, self._fixed, "loading_coefficient")
        return self._structure.subject.components(values, self._subject) * loadings[..., None]

    def variances(self, values: Values) -> tuple[FloatArray, FloatArray]:
        """The subject's and the rater's, by (..., rating), in units of that rating's noise."""
        subject = (self._components(values) ** 2).sum(axis=-1)
        rater, noise = self._structure.rater.variance(values, self._rater), self._noises(values)
        return subject / noise**2, rater / noise**2

    def _spreads(self, values: Values) -> FloatArray:
        total = 1 + sum(self.variances(values)) + values.get("subject_rater_scale", 0) ** 2
        return np.sqrt(total) * self._noises(values)

    def rho(self, values: Values) -> FloatArray:
        """The correlation of the latent scores, when two raters give the ratings."""
        covariance = self._components(values).prod(axis=-2).sum(axis=-1)
        return covariance / self._spreads(values).prod(axis=-1)

    def rho_within(self, values: Values) -> FloatArray:
        """The latent scores' correlation if one rater gives both, at the first's covariates."""
        return 1 - (self._noises(values) / self._spreads(values))[..., 0] ** 2

    def kappa_m(self, values: Values, centred: bool = False) -> FloatArray:
        means = values["coefficient"] @ self._fixed.T if self._fixed.size else np.zeros(2)
        if centred:
            means = means - means.mean(axis=-1, keepdims=True)
        means = means / self._spreads(values)
        return kappa_m(self.rho(values), self._levels, means[..., 0], means[..., 1])

    def centred(self, values: Values) -> FloatArray:
        return self.kappa_m(values, centred=True)


def agreement_between(
    study: CrossedLayout, first: Mapping[str, object], second: Mapping[str, object] | None
) -> dict[str, Quantity]:
    """Agreement of two raters. The second has the first's covariate values, but for its own."""
    if study.by_condition:
        raise InputError('This fit has a kappa for each condition: see summary("kappa_m").')
    structure = study.structure
    one = structure.profile(first)
    structure.profile(second or {})
    other = structure.profile({**first, **(second or {})})
    for name in structure.of_subjects:
        if one[name].item() != other[name].item():
            raise InputError(
                f'"{name}" describes the subject, so it must be the same for both raters.'
            )
    pair = _Pair(study, one, other)
    alike: Support = "probability" if one.equals(other) else "real"
    return {
        "kappa_m": Quantity({}, pair.kappa_m, alike),
        "kappa_m_centred": Quantity({}, pair.centred, alike),
        "kappa_ma": Quantity({}, lambda values: kappa_ma(pair.rho(values)), alike),
        "rho": Quantity({}, pair.rho, alike),
    }


def reported(bound: BoundModel[CrossedLayout]) -> dict[str, Quantity]:
    return _by_condition(bound) if bound.study.by_condition else _at_typical_values(bound)


def _at_typical_values(bound: BoundModel[CrossedLayout]) -> dict[str, Quantity]:
    """Variances and kappas are those of like raters with typical covariate values."""
    study, structure = bound.study, bound.study.structure
    if structure.group is None:
        quantities = _of_like_raters(study, structure.typical)
    else:
        each = [
            _of_like_raters(study, structure.profile({structure.group: name}))
            for name in study.coords["group"]
        ]
        quantities = by_group(study, each, ["kappa_m", "kappa_ma"])
    for effect in (structure.subject, structure.rater):
        quantities |= _of_slopes(effect) if getattr(bound.model, f"{effect.role}_slopes") else {}
    if len(bound.ratings.levels) == 2:
        quantities["intercept"] = Quantity({}, lambda values: -values["cutpoints"][..., 0], "real")
    if structure.fixed.names:
        labels = {"covariate": structure.fixed.names}
        quantities["coefficient"] = Quantity(labels, itemgetter("coefficient"), "real")
    return quantities | _of_individuals(bound)


def _of_like_raters(study: CrossedLayout, profile: Profiles) -> dict[str, Quantity]:
    pair, levels = _Pair(study, profile, profile), len(study.ratings.levels)
    quantities = {
        "kappa_m": Quantity({}, pair.centred),
        "kappa_ma": Quantity({}, lambda values: kappa_ma(pair.rho(values))),
        "rho": Quantity({}, pair.rho),
        "subject_variance": Quantity({}, lambda v: pair.variances(v)[0][..., 0], "positive"),
        "rater_variance": Quantity({}, lambda v: pair.variances(v)[1][..., 0], "positive"),
    }
    if not study.structure.paired:
        return quantities
    return quantities | {
        "subject_rater_variance": Quantity(
            {}, lambda values: values["subject_rater_scale"][..., 0] ** 2, "positive"
        ),
        "kappa_m_within": Quantity({}, lambda values: kappa_m(pair.rho_within(values), levels)),
        "kappa_ma_within": Quantity({}, lambda values: kappa_ma(pair.rho_within(values))),
    }


def _of_slopes(effect: RandomEffect) -> dict[str, Quantity]:
    role, quantities = effect.role, {}
    if effect.groups is not None:
        labels = {f"{role}_group": describe(effect.coding, effect.groups)}
        quantities[f"group_{role}_variance"] = Quantity(
            labels, lambda values: values[effect.scale] ** 2, "positive"
        )
    else:

        def variances(values: Values) -> FloatArray:
            return np.diagonal(effect.covariance(values), axis1=-2, axis2=-1)

        def correlations(values: Values) -> FloatArray:
            spreads = np.sqrt(variances(values))
            return effect.covariance(values)[..., 0, 1:] / spreads[..., :1] / spreads[..., 1:]

        labels = {f"{role}_slope": effect.coding.names}
        quantities |= {
            f"{role}_slope_variance": Quantity(labels, lambda v: variances(v)[..., 1:], "positive"),
            f"{role}_slope_correlation": Quantity(labels, correlations, "correlation"),
        }
    return quantities


def _of_individuals(bound: BoundModel[CrossedLayout]) -> dict[str, Quantity]:
    study = bound.study
    effect, ratings = study.structure.rater, study.ratings
    first = one_rating_each(ratings.codes.rater, len(ratings.raters))
    profiles = (
        study.structure.typical.iloc[0 * first] if effect.varies else study.profiles.iloc[first]
    )
    rows, covariates = effect.rows(profiles), study.structure.fixed.matrix(study.raters_profiles)

    def leniency(values: Values) -> FloatArray:
        own = (effect.loadings(values, rows) * values["rater_score"]).sum(axis=-1)
        return own / noise_of(study, values, covariates)

    return {
        "rater_effect": Quantity({"rater": ratings.raters}, leniency, "real", individual=True),
        "subject_effect": _of_subjects(bound),
    }


def _by_condition(bound: BoundModel[CrossedLayout]) -> dict[str, Quantity]:
    """The figures under each condition of reading. A rater's effect is their mean over those."""
    study = bound.study
    labels, levels = study.labels("condition"), len(study.ratings.levels)

    def rho(values: Values) -> FloatArray:
        subject, rater = values["subject_scale"] ** 2, values["rater_scale"] ** 2
        return subject / (1 + subject + rater)

    def leniency(values: Values) -> FloatArray:
        effects = correlated(values["rater_score"], values["rater_correlation"][..., None, None])
        return (effects * values["rater_scale"][..., None, :]).mean(axis=-1)

    kappas = {
        "kappa_m": Quantity(labels, lambda values: kappa_m(rho(values), levels)),
        "kappa_ma": Quantity(labels, lambda values: kappa_ma(rho(values))),
    }
    return {
        **kappas,
        **{f"{k}_difference": differences(q) for k, q in kappas.items()},
        "rho": Quantity(labels, rho),
        "subject_variance": Quantity(labels, lambda v: v["subject_scale"] ** 2, "positive"),
        "rater_variance": Quantity(labels, lambda v: v["rater_scale"] ** 2, "positive"),
        "view_share": Quantity({}, itemgetter("view_share")),
        "rater_effect": Quantity(study.labels("rater"), leniency, "real", individual=True),
        "subject_effect": _of_subjects(bound),
    }


def _of_subjects(bound: BoundModel[CrossedLayout]) -> Quantity:
    def of_subjects(moment: int) -> Callable[[Values], FloatArray]:
        def compute(values: Values) -> FloatArray:
            batch = values["subject_scale"].shape[:-1]
            sets = ({name: value[i] for name, value in values.items()} for i in np.ndindex(batch))
            return np.reshape([_subject_effects(bound, one)[moment] for one in sets], (*batch, -1))

        return compute

    return Quantity(
        bound.study.labels("subject"),
        of_subjects(0),
        "real",
        tracked=False,
        individual=True,
        variance=of_subjects(1),
    )


def correlated(scores: Tensor, correlation: Tensor) -> Tensor:
    """Standard normals with one `correlation` along the last axis, from independent ones."""
    apart = (1 - correlation) ** 0.5
    together = (1 + (scores.shape[-1] - 1) * correlation) ** 0.5 - apart
    return apart * scores + together * scores.mean(axis=-1, keepdims=True)


def _subject_effects(
    bound: BoundModel[CrossedLayout], values: Values
) -> tuple[FloatArray, FloatArray]:
    """The mean and variance of each subject's effect given one set of values.

    With slopes that vary within a subject, it is the effect at the typical profile. With conditions
    it is the part that all of them share, at their mean scale.
    """
    _, mean, square = bound.evaluate(values)[1].sum(axis=1)[bound.patterns.pattern_of].T
    if bound.study.by_condition:
        scale = values["subject_scale"].mean() * np.sqrt(1 - values["view_share"])
    else:
        effect, cell = bound.study.structure.subject, np.full(len(mean), -1)
        cell[bound.design.subjects] = bound.design.cells
        scale = effect.loadings(values, bound.study.effect_rows["subject"])[cell, 0]
        scale = np.where(effect.varies | (cell < 0), values["subject_scale"][0], scale)
    return scale * mean, scale**2 * (square - mean**2)
