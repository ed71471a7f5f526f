"""Albert's twelve forms as configurations of the likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, cast

import numpy as np

from raterlens.data.arrays import FloatArray, Values
from raterlens.data.notices import Notice
from raterlens.data.ratings import Ratings
from raterlens.models import accuracy, ops, roc_checks
from raterlens.models.bound import BoundModel
from raterlens.models.design import Design
from raterlens.models.given import given_parameter, require_known, require_rules, shaped_parameter
from raterlens.models.model import Model
from raterlens.models.ops import Lift, Tensor
from raterlens.models.parameters import Contrast, Parameter, Scale, Share, Simplex, Space
from raterlens.models.priors import Priors, leaning_concentrations
from raterlens.models.quantities import Quantity
from raterlens.models.roc import RocModel
from raterlens.models.starts import class_counts, random_split


class BoundRoc(BoundModel):
    """The free parameter is each class's level probabilities averaged over the subject effect.

    Unlike the cutpoints, they hardly move with the subject scale, and a prior on them can be read.
    """

    model: RocModel

    def __init__(self, model: RocModel, ratings: Ratings, refinement: int) -> None:
        self.model, self.ratings = model, ratings
        self.quadrature, self.refinement = model.quadrature, refinement
        self.coords = {
            "subject": ratings.subjects,
            "class": ("0", "1"),
            "rater": ratings.raters,
            "level": ratings.levels,
            "threshold": ratings.levels[1:],
        }
        self.space = Space(self._parameters())
        self.dims = {parameter.name: parameter.dims for parameter in self.space.parameters}
        self.dims["cutpoints"] = (*self.dims["level_probabilities"][:-1], "threshold")
        self.design = self._design()
        self.quantities = self._quantities()
        self.headline = {"prevalence": 0.05, "auc": 0.03}
        self.prior_pins_classes = any(
            parameter.name in (model.priors or {}) and (parameter.prior != parameter.prior[0]).any()
            for parameter in self.space.parameters
            if isinstance(parameter, Simplex)
        )

    def _parameters(self) -> list[Parameter]:
        priors, named = cast(Priors, self.model.priors), self.model._prior_meanings()
        raters, levels = len(self.ratings.raters), len(self.ratings.levels)
        lean = leaning_concentrations(self.ratings, 4 if self.model.raters == "free" else 10)
        concentration = priors.spread("level_probabilities", lean, (2, levels))
        dims: tuple[str, ...] = ("class", "level")
        if self.model.raters == "free":
            dims, concentration = ("class", "rater", "level"), np.stack([concentration] * raters, 1)

        # A Beta's first parameter belongs to the diseased class, which comes last.
        prevalence = priors.spread("prevalence", 2, (2,))[::-1].copy()
        parameters: list[Parameter] = [
            Simplex("prevalence", ("class",), (2,), prevalence),
            Simplex("level_probabilities", dims, concentration.shape, concentration),
        ]
        if "rater_shift" in named:
            prior = priors.spread("rater_shift", 1, (2,))
            parameters.append(Contrast("rater_shift", ("class", "rater"), (2, raters), prior))
        if "subject_scale" in named:
            prior = priors.spread("subject_scale", 1, (2,))
            parameters.append(Scale("subject_scale", ("class",), (2,), prior))
        if "certain_share" in named:
            prior = priors.spread("certain_share", (1, 3), (2, 2))
            parameters.append(Share("certain_share", ("class",), (2,), prior))
        return parameters

    def _design(self) -> Design:
        ratings, form = self.ratings, self.model.raters
        cells = np.arange(1 if form == "common" else len(ratings.raters))
        return Design(
            cells=ratings._by_subject(ratings._rater % len(cells)),
            cutpoint_sets=cells if form == "free" else np.zeros_like(cells),
            n_levels=len(ratings.levels),
            extremes=np.array([0, len(ratings.levels) - 1]),
            log_factors=np.zeros((len(ratings.subjects), 2)),
        )

    def derive(self, values: Mapping[str, Tensor], lift: Lift = np.asarray) -> dict[str, Tensor]:
        cutpoints = ops.probits.apply(values["level_probabilities"])
        if "subject_scale" in values:
            spread = (1 + values["subject_scale"] ** 2) ** 0.5
            for _ in self.dims["cutpoints"][1:]:
                spread = spread[..., None]
            cutpoints = cutpoints * spread
        return {"cutpoints": cutpoints}

    def terms(self, values: Mapping[str, Tensor], lift: Lift = np.asarray) -> Sequence[Tensor]:
        return (
            values["prevalence"],
            self._cutpoint_sets(values),
            values.get("rater_shift", np.zeros((2, len(self.design.cutpoint_sets)))),
            values.get("subject_scale", np.zeros(2))[..., None],
            np.zeros(2),
            values.get("certain_share", np.zeros(2)),
        )

    def _cutpoint_sets(self, values: Mapping[str, Tensor]) -> Tensor:
        cutpoints = values["cutpoints"]
        return cutpoints if self.model.raters == "free" else cutpoints[..., None, :]

    def _matrices(self, values: Values) -> FloatArray:
        """P(level | class) by (..., rater, class, level). Albert's equation 11."""
        _, cutpoints, shift, scale, _, share = self.terms(values)
        spread = np.hypot(1, scale)[..., None]
        uncertain = accuracy.level_probabilities((cutpoints - shift[..., None]) / spread)
        certain = np.eye(self.design.n_levels)[self.design.extremes, None]
        matrices = (uncertain + share[..., None, None] * (certain - uncertain)).swapaxes(-2, -3)
        shape = (*matrices.shape[:-3], len(self.ratings.raters), *matrices.shape[-2:])
        return np.broadcast_to(matrices, shape)

    def _auc(self, values: Values) -> FloatArray:
        matrices = self._matrices(values)
        return accuracy.area_under_roc(matrices[..., 0, :], matrices[..., 1, :])

    def _auc_difference(self, values: Values) -> FloatArray:
        auc = self._auc(values)
        first, second = np.triu_indices(auc.shape[-1], 1)
        return auc[..., first] - auc[..., second]

    def _quantities(self) -> dict[str, Quantity]:
        def by(*dims: str) -> dict[str, tuple[str, ...]]:
            return {dim: self.coords[dim] for dim in dims}

        quantities = {
            "prevalence": Quantity(by("class"), itemgetter("prevalence")),
            "auc": Quantity(by("rater"), self._auc),
            "sensitivity": Quantity(
                by("rater", "threshold"),
                lambda values: accuracy.at_or_above(self._matrices(values)[..., 1, :]),
            ),
            "specificity": Quantity(
                by("rater", "threshold"),
                lambda values: accuracy.below(self._matrices(values)[..., 0, :]),
            ),
            "misclassification": Quantity(by("rater", "class", "level"), self._matrices),
        }
        if self.model.raters != "common":
            pairs = by("rater") | {"other": self.ratings.raters}
            quantities["auc_difference"] = Quantity(
                pairs, self._auc_difference, "real", tracked=False, pairwise=True
            )
        if "subject_scale" in self.dims:
            quantities["subject_variance"] = Quantity(
                by("class"), lambda values: values["subject_scale"] ** 2, "positive"
            )
        if "certain_share" in self.dims:
            quantities["certain_share"] = Quantity(by("class"), itemgetter("certain_share"))
        return quantities

    def mean_ratings(self, values: Values) -> FloatArray:
        uncertain = {name: value for name, value in values.items() if name != "certain_share"}
        return (self._matrices(uncertain) @ np.arange(self.design.n_levels)).mean(axis=-2)

    def reorder(self, values: Values) -> Values:
        """Order the uncertain subjects. The certain ones are tied to their ends of the scale.

        The ratings cannot tell which uncertain group belongs with which certain one, so every
        optimum has a twin with the same likelihood. The twin that pairs low with low is the answer.
        """
        if "certain_share" not in values:
            return super().reorder(values)
        certain = values["prevalence"] * values["certain_share"]
        uncertain = values["prevalence"] * (1 - values["certain_share"])
        ordered = super().reorder(values | {"prevalence": uncertain})
        prevalence = ordered["prevalence"] + certain
        return ordered | {"prevalence": prevalence, "certain_share": certain / prevalence}

    def random_start(self, rng: np.random.Generator) -> Values:
        memberships = random_split(self.ratings, rng)
        counts = class_counts(self.ratings, memberships)
        return self._point(memberships.sum(axis=0) + 1, counts + 0.5, rng.uniform(0.3, 3, 2), rng)

    def generic_point(self, rng: np.random.Generator) -> Values:
        lean = np.geomspace([5, 1], [1, 5], self.design.n_levels, axis=1)[:, None]
        counts = lean * rng.uniform(1, 3, (2, len(self.ratings.raters), self.design.n_levels))
        return self._point(rng.uniform(1, 2, 2), counts, rng.uniform(0.8, 1.6, 2), rng)

    def _point(
        self, sizes: FloatArray, counts: FloatArray, scale: FloatArray, rng: np.random.Generator
    ) -> Values:
        """Parameters that roughly reproduce class sizes and counts by (class, rater, level)."""
        own = counts / counts.sum(axis=-1, keepdims=True)
        spread = np.hypot(1, scale)[:, None] if "subject_scale" in self.dims else 1
        shift = -ops.probits.apply(own).mean(axis=-1) * spread
        values = {
            "prevalence": sizes / sizes.sum(),
            "level_probabilities": own if self.model.raters == "free" else own.mean(axis=1),
            "rater_shift": shift - shift.mean(axis=-1, keepdims=True),
            "subject_scale": scale,
            "certain_share": rng.uniform(0.02, 0.3, 2),
        }
        values = {name: value for name, value in values.items() if name in self.dims}
        return self.reorder(values | self.derive(values))

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        require_known(self, parameters)
        if (share := given_parameter(parameters, "prevalence")).ndim == 0:
            parameters = {**parameters, "prevalence": [1 - share, share]}
        names = [name for name in self.dims if name != "level_probabilities"]
        values = {name: shaped_parameter(self, parameters, name) for name in names}
        require_rules(values)
        return values

    def gist(self, answers: Values) -> str:
        ends = dict.fromkeys(f"{auc:.2f}" for auc in (answers["auc"].min(), answers["auc"].max()))
        return f"prevalence {answers['prevalence'][1]:.2f}, AUC {' to '.join(ends)}"

    def design_notices(self, method: str) -> list[Notice]:
        return roc_checks.design_notices(self)

    def result_notices(self, answers: Values, with_prior: bool) -> list[Notice]:
        return roc_checks.result_notices(self, answers, with_prior)

    def simpler_models(self) -> dict[str, Model]:
        changes = ({"dependence": "independent"}, {"raters": "shift"}, {"raters": "common"})
        both = tuple(changes[0] | change for change in changes[1:])
        return {
            " ".join(f"--{name} {value}" for name, value in change.items()): replace(
                self.model, priors=None, **change
            )
            for change in (*changes, *both)
        }
