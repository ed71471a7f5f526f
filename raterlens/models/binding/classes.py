"""What the models with latent classes share beside their parts."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.common.notices import InputError, Notice, listing
from raterlens.likelihood import mixture
from raterlens.models.binding import class_checks, starts, stratum_checks
from raterlens.models.binding.bound import BoundModel
from raterlens.models.binding.given import (
    given_strata,
    require_known,
    require_rules,
    shaped_parameter,
    with_both_shares,
)
from raterlens.models.layout import own_scales, truth
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.parts.strata import NEUTRAL
from raterlens.models.priors.descriptions import at_means_note, fixed_notes, stated_prior_notes
from raterlens.models.priors.stated import ACCURACIES
from raterlens.models.quantities import accuracy, matrices, predictive
from raterlens.models.quantities.quantity import Quantity

# Parameters that a user does not give to simulate from: others stand for them, or they are drawn.
_NOT_GIVEN = ("standard_coefficient", "rater_shape", "rater_score", "level_probabilities")


class BoundClasses(BoundModel[ClassLayout]):
    @property
    def multimodal(self) -> bool:
        return self.study.form.classes > 1

    @cached_property
    def anchored(self) -> Sequence[int]:
        if self.study.priors.fix_classes():
            return [0, 1]
        return np.unique(self.study.verified[self.study.verified >= 0]).tolist()

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The model's own; and with two classes, the predictive values and their kin."""
        own = self._reported()
        if self.study.form.classes != 2 or self.takes_labels or "ppv" in own:
            return own
        return own | predictive.of_calls(*predictive.calls_of(own), own["prevalence"])

    @cached_property
    def priors_fix_labels(self) -> bool:
        stated, numbers = self.study.priors.keys(), self.graph.hyperparameters()
        return bool(stated & set(ACCURACIES)) or any(
            np.ptp(numbers[name], axis=-1 if name == "prevalence" else 0).any()
            for name in stated & {"prevalence", "level_probabilities"} & numbers.keys()
        )

    @property
    def has_stated_priors(self) -> bool:
        names = ("prevalence", "level_probabilities", *ACCURACIES)
        return any(map(self.study.priors.unfixed, names))

    def idle_coordinates(self) -> dict[str, BoolArray]:
        if not self.ratings.codes.scales:
            return {}
        return {"level_probabilities": own_scales.past_last_cutpoint(self.ratings)}

    def mean_ratings(self, values: Values) -> FloatArray:
        return matrices.mean_ratings(self.study, values)

    def random_start(self, rng: np.random.Generator, for_chain: bool = False) -> Values:
        return starts.random_start(self, rng, turn_panels=not for_chain)

    def planned_starts(self, rng: np.random.Generator, thorough: bool) -> list[Values]:
        wanted = thorough and self.study.form.classes == 2
        return starts.cuts_of_mean_rating(self, rng) if wanted else []

    def point_from(
        self, sizes: FloatArray, counts: FloatArray, scale: FloatArray, rng: np.random.Generator
    ) -> Values:
        return starts.point_from(self, sizes, counts, scale, rng)

    def generic_point(self, rng: np.random.Generator) -> Values:
        return starts.generic_point(self, rng)

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        study = self.study
        require_known(self, parameters, ["misclassification"])
        parameters = with_both_shares(self, parameters)
        wanted = {
            name: dims for name, dims in self.dims.items() if name not in (*_NOT_GIVEN, *NEUTRAL)
        }
        if "misclassification" in parameters:
            if "cutpoints" in parameters:
                raise InputError("Give cutpoints or misclassification, not both.")
            del wanted["cutpoints"]
            wanted["misclassification"] = self.dims["level_probabilities"]
        values = {n: shaped_parameter(self, parameters, n, dims) for n, dims in wanted.items()}
        require_rules(values)
        if "misclassification" in values:
            values["cutpoints"] = self._cutpoints_giving_matrix(values)
        if study.form.random_raters:
            raters = len(study.modelled)
            values["rater_score"] = mixture.draw(values.get("rater_mixture"), raters, rng)
        return values | given_strata(self, parameters, rng)

    def _cutpoints_giving_matrix(self, values: Values) -> FloatArray:
        """Those that give the `misclassification` matrix, once normal effects are averaged out."""
        study, matrix = self.study, values["misclassification"]
        groups = study.group_of if study.form.raters == "free" else np.unique(study.group_of)
        variance = sum(
            matrices.scale_of(study, values, name, groups) ** 2
            for name in ("subject_scale", "rater_scale")
        )
        spread = np.sqrt(1 + variance)
        return accuracy.cutpoints_for(matrix) * (spread[..., None] if matrix.ndim > 2 else spread)

    def design_notices(self, method: str) -> list[Notice]:
        truth.require_clear_numbering(self.ratings, self.study.form.classes)
        stratum_checks.require_possible(self)
        return class_checks.design_notices(self) + super().design_notices(method)

    def delta_notices(self, sd: Callable[[str], FloatArray]) -> list[Notice]:
        return class_checks.delta_notices(self, sd)

    def coding_notes(self) -> list[str]:
        structure = self.study.structure
        notes = structure.notes([n for n in structure.of_ratings if n not in structure.splits])
        notes += fixed_notes(self.study.priors)
        if structure.prevalence.names and self.study.priors.fixed("prevalence"):
            notes.append(at_means_note("The fixed prevalence"))
        notes += truth.truth_notes(self.ratings, self.study.form.classes)
        if "population" in self.coords:
            notes.append(
                f"Each {self.rater_word} is taken to be as accurate in one population as in another"
                + (f", but for {listing(structure.subgroups)}." if structure.subgroups else ".")
            )
        if "cluster" in self.coords:
            notes.append(
                "A cluster's subjects share part of their chance of disease. Given their "
                "classes, their ratings are taken to be independent."
            )
        return notes

    def prior_notes(self) -> list[str]:
        notes = stated_prior_notes(self.study.priors, self.study.form.classes)
        if self.study.structure.prevalence.names and self.study.priors.unfixed("prevalence"):
            notes.append(at_means_note("The prevalence in your prior"))
        if "rater_spread" in self.graph.hyperparameters():
            notes.append("Each rater's matrix is partly pooled with the others'.")
        return notes
