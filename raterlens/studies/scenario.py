"""`Scenario`: a true model with its parameters, and the design of the studies drawn from it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from raterlens.common.arrays import FloatArray, IntArray
from raterlens.common.notices import InputError, Notice, require_count, require_probability
from raterlens.common.options import argument, option
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import take, with_codes
from raterlens.data.record import size_in_words
from raterlens.models.agreement.model import AgreementModel
from raterlens.models.agreement.quantities import kappa_m
from raterlens.models.core.coding import constant_within
from raterlens.models.core.model import Model, bind, panel_of, require_model
from raterlens.models.roc.model import RocModel
from raterlens.results.fit import Fit, require_fit

_WIDEST = 10.0  # between the classes' latent means


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """What is true, and how a study of it is run. The arguments are those of `model.simulate`."""

    model: Model
    parameters: Mapping[str, Any]
    _: KW_ONLY
    subjects: int | None = None
    raters: int | Sequence[object] | None = None
    levels: Sequence[object] | None = None
    subject_covariates: Mapping[str, Sequence[object]] | None = None
    rater_covariates: Mapping[str, Sequence[object]] | None = None
    like: Ratings | None = None
    verified: float = 0.0

    def __post_init__(self) -> None:
        require_model(self.model)
        if not isinstance(self.parameters, Mapping):
            raise InputError(f"parameters is {self.parameters!r}; give a dict by name.")

    @classmethod
    def from_fit(cls, fit: Fit) -> "Scenario":
        """A fit's estimates as the truth, in its own design and with its share verified."""
        truth = (
            require_fit(fit).ratings.codes.truth
            if require_fit(fit).internals.bound.uses_truth
            else None
        )
        verified = float((truth.codes >= 0).mean()) if truth else 0.0
        return cls(fit.model, fit.parameters, like=fit.ratings, verified=verified)

    @classmethod
    def from_accuracy(
        cls,
        *,
        prevalence: float,
        auc: float | None = None,
        sensitivity: float | None = None,
        specificity: float | None = None,
        levels: int | None = None,
        subject_scale: float = 1.0,
        subjects: int | None = None,
        raters: int | None = None,
    ) -> "Scenario":
        """Like raters under the ROC model with shifts.

        Give `sensitivity` and `specificity` of a binary test, or the `auc` on a scale of so many
        `levels` (by default 5). A `subject_scale` of 0 makes the raters' errors independent.
        """
        model, parameters = _of_accuracy(
            prevalence, auc, sensitivity, specificity, levels, subject_scale
        )
        return cls(model, parameters, subjects=subjects, raters=raters)

    @classmethod
    def from_kappa(
        cls,
        kappa: float,
        *,
        prevalence: float | None = None,
        levels: int = 2,
        rater_variance: float = 0.25,
        subjects: int | None = None,
        raters: int | None = None,
    ) -> "Scenario":
        """The agreement model with this `kappa_m`.

        The levels are equally common, unless on two of them `prevalence` is the share of positives.
        """
        model, parameters = _of_kappa(kappa, prevalence, levels, rater_variance)
        return cls(model, parameters, subjects=subjects, raters=raters)

    def simulate(self, seed: int | None = None) -> Ratings:
        """One study."""
        design = {k: v for k, v in vars(self).items() if k not in ("model", "parameters")}
        return self.model.simulate(self.parameters, **design, seed=seed)

    def __repr__(self) -> str:
        if self.like is None and None in (self.subjects, self.raters):
            return f"<Scenario: {self.model!r}>"
        return f"<Scenario: {self._description()}>"

    def _description(self) -> str:
        verified = f", with {100 * self.verified:g}% verified" if self.verified else ""
        return f"{self.model!r}; {size_in_words(self.simulate(0))}{verified}"

    def _truths(self, working: Model | None = None) -> dict[str, dict[str, float]]:
        """Each quantity's true values by label.

        Those of one random rater or subject have none, nor do the classes of a `working` model
        that has another number of them.
        """
        bound = bind(self.model, self.simulate(0))
        fitted = bind(working, bound.ratings) if working else bound
        unlike = fitted.coords.get("class") != bound.coords.get("class")
        values = bound.check_parameters(self.parameters, np.random.default_rng(0))
        return {
            name: dict(zip(q.flat_labels(), np.ravel(q.compute(values)).tolist(), strict=True))
            for name, q in bound.quantities.items()
            if not (q.individual and bound.space.n_effects) and not (unlike and "class" in q.labels)
        }

    def _order_notices(self) -> list[Notice]:
        bound = bind(self.model, self.simulate(0))
        values = bound.check_parameters(self.parameters, np.random.default_rng(0))
        if self.verified or bound.ascending(values):
            return []
        message = (
            "The true classes are not numbered by the rule that numbers the fitted ones. "
            "Their figures are compared as numbered, which can look like bias."
        )
        return [Notice("classes-out-of-order", message)]

    def _own_raters(self, ratings: Ratings) -> IntArray:
        """The raters who are not on a panel, taken in turn from each group that covariates make."""
        traits = pd.DataFrame({"": 0}, range(len(ratings.raters)))
        for covariate in ratings.codes.covariates:
            if constant_within(codes := pd.factorize(covariate.texts)[0], ratings.codes.rater):
                traits[covariate.name] = pd.Series(codes).groupby(ratings.codes.rater).first()
        traits = traits[~np.isin(ratings.raters, panel_of(self.model))]
        turns = traits.groupby(list(traits), dropna=False).cumcount()
        return turns.sort_values(kind="stable").index.to_numpy()

    def _resized(self, subjects: int, raters: int, verified: float) -> "Scenario":
        """The scenario at another size.

        Subjects and raters are taken in turn from its own, with all that is known of them.
        """
        require_count("subjects", subjects, 2)
        require_count("raters", raters, 2)
        if self.like is None and None in (self.subjects, self.raters):
            if self.subject_covariates or self.rater_covariates:
                raise InputError("A scenario with covariates needs its own subjects and raters.")
            return replace(self, subjects=subjects, raters=raters, verified=verified)

        old = self.simulate(0)
        others = self._own_raters(old)
        given = np.isin(old.codes.rater, others).sum()
        if raters != len(others) and given < len(others) * len(old.subjects) / 2:
            raise InputError(
                f"Each subject here has few of the {len(others)} raters, and that pattern cannot "
                f"be kept with {raters}. Leave out {option('raters')}, or plan from an expected "
                "accuracy."
            )
        panel = np.delete(np.arange(len(old.raters)), others)
        taken = np.sort(np.concatenate([panel, others[:raters]]))
        taken = np.append(taken, np.resize(others, raters)[len(others) :])
        rounds = [(taken[:i] == j).sum() for i, j in enumerate(taken)]
        order = np.random.default_rng(0).permutation(len(old.subjects))  # files come sorted
        like = take(take(old, np.resize(order, subjects)), taken, of="rater")
        labels = tuple(old.raters[j] + "'" * n for j, n in zip(taken, rounds, strict=True))
        scales = tuple(old.codes.scales[j] for j in taken) if old.codes.scales else ()
        like = with_codes(replace(like, raters=labels), scales=scales)
        bound, parameters = bind(self.model, old), dict(self.parameters)
        place = {rater: i for i, rater in enumerate(bound.coords["rater"])}
        kept = [place[old.raters[j]] for j in taken if old.raters[j] in place]
        dims = {"misclassification": bound.dims.get("level_probabilities", ())} | bound.dims
        for name, value in parameters.items():
            if "rater" in dims.get(name, ()) and np.ndim(value):
                parameters[name] = np.take(value, kept, axis=dims[name].index("rater"))
        return Scenario(self.model, parameters, like=like, verified=verified)


def _of_accuracy(
    prevalence: float,
    auc: float | None,
    sensitivity: float | None,
    specificity: float | None,
    levels: int | None,
    subject_scale: float,
) -> tuple[Model, dict[str, Any]]:
    require_probability("prevalence", prevalence)
    _require_not_negative("subject_scale", subject_scale)
    if auc is not None and sensitivity is None and specificity is None:
        matrix = _binormal(auc, 5 if levels is None else levels)
    elif (
        auc is None and sensitivity is not None and specificity is not None and levels in (None, 2)
    ):
        require_probability("sensitivity", sensitivity)
        require_probability("specificity", specificity)
        if sensitivity + specificity <= 1:
            raise InputError(
                "Sensitivity and specificity must sum to over 1, or the test is useless."
            )
        matrix = np.array([[specificity, 1 - specificity], [1 - sensitivity, sensitivity]])
    else:
        raise InputError("Give either the auc, or a binary test's sensitivity and specificity.")
    parameters = {"prevalence": prevalence, "misclassification": matrix, "rater_shift": 0}
    if not subject_scale:
        return RocModel(dependence="independent"), parameters
    return RocModel(), parameters | {"subject_scale": subject_scale}


def _of_kappa(
    kappa: float, prevalence: float | None, levels: int, rater_variance: float
) -> tuple[Model, dict[str, Any]]:
    require_probability("kappa", kappa)
    _require_levels(levels)
    _require_not_negative("rater_variance", rater_variance)
    below = np.arange(1, levels) / levels
    if prevalence is not None:
        require_probability("prevalence", prevalence)
        if levels > 2:
            raise InputError("With kappa, a prevalence goes with two levels.")
        below = np.array([1 - prevalence])
    if kappa > 0.95:
        raise InputError(f"{argument('kappa')} is {kappa}; the most that can be simulated is 0.95.")
    rho = brentq(lambda rho: kappa_m(np.array(rho), levels) - kappa, 0, 1 - 1e-12)
    total = (1 + rater_variance) / (1 - rho)
    return AgreementModel(), {
        "cutpoints": np.sqrt(total) * ndtri(below),
        "subject_variance": rho * total,
        "rater_variance": rater_variance,
    }


def _binormal(auc: float, levels: int) -> FloatArray:
    """Two normals of equal spread, cut so that with equal classes the levels are equally common."""
    from raterlens.models.parts.curves import area_under_roc
    from raterlens.models.parts.matrices import chances_between

    require_probability("auc", auc)
    _require_levels(levels)

    def matrix(distance: float) -> FloatArray:
        means = np.array([-distance, distance]) / 2
        cuts = [
            brentq(lambda x, share=k / levels: ndtr(x - means).mean() - share, -_WIDEST, _WIDEST)
            for k in range(1, levels)
        ]
        return chances_between(np.array(cuts) - means[:, None])

    def excess(distance: float) -> float:
        return float(area_under_roc(*matrix(distance))) - auc

    if not excess(0) < -1e-9 < excess(_WIDEST):
        most = np.floor(1000 * (excess(_WIDEST) + auc)) / 1000
        raise InputError(
            f"{argument('auc')} is {auc}; on {levels} levels give one above 0.5, up to {most}."
        )
    return matrix(brentq(excess, 0, _WIDEST))


def _require_levels(levels: int) -> None:
    require_count("levels", levels, 2)
    if levels > MOST_LEVELS:
        raise InputError(f"{argument('levels')} is {levels}; the limit is {MOST_LEVELS}.")


def _require_not_negative(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{argument(name)} is {value!r}; give a number, 0 or more.")
