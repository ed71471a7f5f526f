"""What the agreement model reports."""

from collections.abc import Callable, Mapping
from operator import itemgetter

import numpy as np

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import InputError
from raterlens.models.layout.coding import Profiles, one_rating_each
from raterlens.models.layout.crossed import CrossedLayout
from raterlens.models.layout.slopes import RandomEffect, describe
from raterlens.models.parts.conditions import correlated
from raterlens.models.quantities.conditions import differences
from raterlens.models.quantities.kappa import kappa_m, kappa_ma
from raterlens.models.quantities.quantity import Quantity, Support

# From one set of parameters, the mean and variance of each subject's effect.
type SubjectEffects = Callable[[Values], tuple[FloatArray, FloatArray]]


class _Pair:
    """Two ratings of one subject, at given covariate values."""

    def __init__(self, study: CrossedLayout, first: Profiles, second: Profiles) -> None:
        self._structure = structure = study.structure
        self._levels = len(study.ratings.levels)
        self._subject, self._rater, self._fixed = (
            np.vstack([code(first), code(second)])
            for code in (structure.subject.rows, structure.rater.rows, structure.fixed.matrix)
        )

    def _spreads(self, values: Values) -> FloatArray:
        subject = self._structure.subject.variance(values, self._subject)
        rater = self._structure.rater.variance(values, self._rater)
        return np.sqrt(1 + subject + rater + values.get("subject_rater_scale", 0) ** 2)

    def rho(self, values: Values) -> FloatArray:
        """The correlation of the latent scores, when two raters give the ratings."""
        components = self._structure.subject.components(values, self._subject)
        return components.prod(axis=-2).sum(axis=-1) / self._spreads(values).prod(axis=-1)

    def rho_within(self, values: Values) -> FloatArray:
        """The same when one rater gives both, at the first's covariates."""
        return 1 - self._spreads(values)[..., 0] ** -2

    def kappa_m(self, values: Values, centred: bool = False) -> FloatArray:
        means = values["coefficient"] @ self._fixed.T if self._fixed.size else np.zeros(2)
        if centred:
            means = means - means.mean(axis=-1, keepdims=True)
        means = means / self._spreads(values)
        return kappa_m(self.rho(values), self._levels, means[..., 0], means[..., 1])

    def centred(self, values: Values) -> FloatArray:
        return self.kappa_m(values, centred=True)


def between(
    study: CrossedLayout, first: Mapping[str, object], second: Mapping[str, object] | None
) -> dict[str, Quantity]:
    """Agreement of two raters. The second has the first's covariate values, but for its own."""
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


def reported(study: CrossedLayout, subject_effects: SubjectEffects) -> dict[str, Quantity]:
    """Variances and kappas are those of like raters with typical covariate values."""
    structure, levels = study.structure, len(study.ratings.levels)
    typical = structure.typical
    pair = _Pair(study, typical, typical)
    quantities = {
        "kappa_m": Quantity({}, pair.centred),
        "kappa_ma": Quantity({}, lambda values: kappa_ma(pair.rho(values))),
        "rho": Quantity({}, pair.rho),
    }
    for effect in (structure.subject, structure.rater):
        quantities |= _of_effect(effect, typical)
    if structure.paired:
        quantities |= {
            "subject_rater_variance": Quantity(
                {}, lambda values: values["subject_rater_scale"][..., 0] ** 2, "positive"
            ),
            "kappa_m_within": Quantity({}, lambda values: kappa_m(pair.rho_within(values), levels)),
            "kappa_ma_within": Quantity({}, lambda values: kappa_ma(pair.rho_within(values))),
        }
    if levels == 2:
        quantities["intercept"] = Quantity({}, lambda values: -values["cutpoints"][..., 0], "real")
    if structure.fixed.names:
        labels = {"covariate": structure.fixed.names}
        quantities["coefficient"] = Quantity(labels, itemgetter("coefficient"), "real")
    return quantities | _of_individuals(study, subject_effects)


def _of_effect(effect: RandomEffect, typical: Profiles) -> dict[str, Quantity]:
    role, row = effect.role, effect.rows(typical)
    quantities = {
        f"{role}_variance": Quantity({}, lambda v: effect.variance(v, row)[..., 0], "positive")
    }
    if effect.groups is not None:
        labels = {f"{role}_group": describe(effect.coding, effect.groups)}
        quantities[f"group_{role}_variance"] = Quantity(
            labels, lambda values: values[effect.scale] ** 2, "positive"
        )
    elif effect.coding.names:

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


def _of_individuals(study: CrossedLayout, subject_effects: SubjectEffects) -> dict[str, Quantity]:
    effect, ratings = study.structure.rater, study.ratings
    first = one_rating_each(ratings.codes.rater, len(ratings.raters))
    profiles = (
        study.structure.typical.iloc[0 * first] if effect.varies else study.profiles.iloc[first]
    )
    rows = effect.rows(profiles)

    def leniency(values: Values) -> FloatArray:
        return (effect.loadings(values, rows) * values["rater_score"]).sum(axis=-1)

    return {
        "rater_effect": Quantity({"rater": ratings.raters}, leniency, "real", individual=True),
        "subject_effect": _of_subjects(study, subject_effects),
    }


def by_condition(study: CrossedLayout, subject_effects: SubjectEffects) -> dict[str, Quantity]:
    """Under each condition of reading. A rater's effect is their mean over the conditions."""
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
        **{f"{k}_difference": differences(labels["condition"], q) for k, q in kappas.items()},
        "rho": Quantity(labels, rho),
        "subject_variance": Quantity(labels, lambda v: v["subject_scale"] ** 2, "positive"),
        "rater_variance": Quantity(labels, lambda v: v["rater_scale"] ** 2, "positive"),
        "view_share": Quantity({}, itemgetter("view_share")),
        "rater_effect": Quantity(study.labels("rater"), leniency, "real", individual=True),
        "subject_effect": _of_subjects(study, subject_effects),
    }


def _of_subjects(study: CrossedLayout, subject_effects: SubjectEffects) -> Quantity:
    def of_subjects(moment: int) -> Callable[[Values], FloatArray]:
        def compute(values: Values) -> FloatArray:
            batch = values["subject_scale"].shape[:-1]
            sets = ({name: value[i] for name, value in values.items()} for i in np.ndindex(batch))
            return np.reshape([subject_effects(one)[moment] for one in sets], (*batch, -1))

        return compute

    return Quantity(
        study.labels("subject"),
        of_subjects(0),
        "real",
        tracked=False,
        individual=True,
        variance=of_subjects(1),
    )
