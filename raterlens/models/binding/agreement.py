"""The agreement model bound to ratings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import InputError, Notice
from raterlens.common.options import option
from raterlens.models.binding import agreement_checks
from raterlens.models.binding.bound import BoundModel
from raterlens.models.binding.given import (
    given_parameter,
    require_known,
    require_rules,
    shaped_parameter,
)
from raterlens.models.layout import own_scales
from raterlens.models.layout.crossed import CrossedLayout, lay_out_crossed
from raterlens.models.layout.structure import Structure
from raterlens.models.quantities import agreement
from raterlens.models.quantities.quantity import Quantity

_SCALES = ("subject_scale", "rater_scale", "subject_rater_scale")


class BoundAgreement(BoundModel[CrossedLayout]):
    @property
    def headline(self) -> Mapping[str, float]:
        return {
            "kappa_m": 0.02,
            "kappa_ma": 0.02,
            "subject_variance": np.inf,
            "rater_variance": np.inf,
        }

    @property
    def first_draws(self) -> int:
        return 1000

    def _lay_out(self, structure: Structure) -> CrossedLayout:
        model, ratings = self.model, self.ratings
        own_scales.require_one_scale(ratings)
        return lay_out_crossed(ratings, model.priors, structure, self.refinement)

    def _reported(self) -> dict[str, Quantity]:
        return agreement.reported(self.study, self.subject_effects)

    def random_start(self, rng: np.random.Generator, for_chain: bool = False) -> Values:
        return self._start(np.exp(rng.uniform(-1, 1)), rng)

    def distant_starts(self, rng: np.random.Generator) -> dict[str, Values]:
        return {f"variances {v:g}": self._start(np.sqrt(v), rng) for v in (0.1, 1, 10)}

    def _start(self, scale: float, rng: np.random.Generator) -> Values:
        return self.graph.with_derived(self._scattered(scale, rng))

    def _scattered(self, scale: float, rng: np.random.Generator) -> Values:
        counts = np.bincount(self.ratings.codes.level, minlength=len(self.ratings.levels))
        values = {}
        for parameter in self.space.parameters:
            noise = 0.3 * rng.standard_normal(parameter.shape)
            values[parameter.name] = (
                np.full(parameter.shape, scale) if parameter.name in _SCALES else noise
            )
        values["level_probabilities"] = rng.dirichlet(1 + 30 * counts / counts.sum())
        return values

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        effects = self.study.structure.subject, self.study.structure.rater
        variances = [name.replace("scale", "variance") for name in _SCALES if name in self.dims]
        require_known(self, parameters, variances)
        names: list[str] = [name for name in ("cutpoints", "coefficient") if name in self.dims]
        values = {name: shaped_parameter(self, parameters, name) for name in names}
        for effect in effects:
            if effect.scale in parameters:
                names = [name for name in (effect.scale, effect.tilt) if name in self.dims]
                values |= {name: shaped_parameter(self, parameters, name) for name in names}
            else:
                values |= effect.from_variance(
                    given_parameter(parameters, f"{effect.role}_variance")
                )
        if "subject_rater_scale" in parameters:
            values["subject_rater_scale"] = shaped_parameter(
                self, parameters, "subject_rater_scale"
            )
        elif self.study.structure.paired:
            variance = given_parameter(parameters, "subject_rater_variance")
            if variance.size > 1 or variance < 0:
                raise InputError("subject_rater_variance must be one number, 0 or more.")
            values["subject_rater_scale"] = np.sqrt(variance).reshape(1)
        require_rules(values)
        scores = rng.standard_normal(self.study.shape(*self.dims["rater_score"]))
        return values | {"rater_score": scores}

    def in_words(self, answers: Values) -> str:
        return (
            f"kappa_m {answers['kappa_m']:.3f}, "
            f"subject variance {answers['subject_variance']:.2f}, "
            f"rater variance {answers['rater_variance']:.2f}"
        )

    def design_notices(self, method: str) -> list[Notice]:
        notices = agreement_checks.design_notices(self.study, method)
        notices += super().design_notices(method)
        if unused := [option(name) for name in self.ratings.codes.traits if name != "cluster"]:
            message = (
                f"The agreement model has no classes, so {' and '.join(unused)} had no effect on "
                "it. A column that is not so named can be one of its covariates."
            )
            notices.append(Notice("design-unused", message))
        return notices

    def agreement_between(
        self, first: Mapping[str, object], second: Mapping[str, object] | None
    ) -> dict[str, Quantity]:
        return agreement.between(self.study, first, second)

    def coding_notes(self) -> list[str]:
        structure = self.study.structure
        slopes = structure.codings.rater_slopes, structure.codings.subject_slopes
        sloped = dict.fromkeys(v.name for coding in slopes for v in coding.variables)
        notes = structure.notes(list(sloped))
        if structure.variables:
            notes.append("These figures are for two raters alike in the covariates.")
        return notes

    def subject_effects(self, values: Values) -> tuple[FloatArray, FloatArray]:
        """The mean and variance of each subject's effect given one set of values.

        With slopes that vary within a subject, it is the effect at the typical profile.
        """
        _, mean, square = self.evaluate(values)[1].sum(axis=1)[self.patterns.pattern_of].T
        effect, cell = self.study.structure.subject, np.full(len(mean), -1)
        cell[self.design.subjects] = self.design.cells
        scale = effect.loadings(values, self.study.effect_rows["subject"])[cell, 0]
        scale = np.where(effect.varies | (cell < 0), values["subject_scale"][0], scale)
        return scale * mean, scale**2 * (square - mean**2)
