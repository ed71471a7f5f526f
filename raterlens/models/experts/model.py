"""The expert-panel model's block."""

from dataclasses import dataclass

import numpy as np
import pymc as pm

from raterlens.common.arrays import FloatArray, numbers_or_nan
from raterlens.common.notices import InputError
from raterlens.common.options import argument, option
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.core.model import Model
from raterlens.models.experts import ExpertOptions, fitting, quantities
from raterlens.models.experts.reference import (
    count_chances,
    expert_panel,
)
from raterlens.models.parts.classes import with_classes
from raterlens.models.parts.cutpoints import level_probabilities, probit_cutpoints
from raterlens.models.parts.effects import effect_meanings, rater_effect, subject_effect
from raterlens.models.parts.layout import ClassLayout
from raterlens.models.parts.prevalence import class_prevalence


@dataclass(frozen=True, kw_only=True, repr=False)
class ExpertPanelModel(ExpertOptions, Model):
    """Binary ratings, of which some raters' count of positive calls stands in for the truth.

    A subject is healthy (d = 0) or diseased (1). Given d, the two sources are independent:

        P(rater j calls positive | d, b, c)
            = Phi(subject_scale[d] b + rater_scale[d] c - cutpoints[d])

        P(t of L experts call positive | d = 1) / P(all L do | d = 1)
            = exp(g0 + g1 t + g2 t^2)

    The first is `StagingModel` with two classes. The second is fixed, not estimated, and holds for
    t < L; the healthy have its mirror image. Experts' missing calls are summed out.

    Args:
        experts: the experts' labels.
        reference: (g0, g1, g2). By default Zhang's (-4.5, 0.1, 0.2) for four experts. For L of
            them, g1 is multiplied by 4 / L and g2 by its square.
        reference_table: in their place, the chance of each count from 0 in a diseased subject. A
            healthy one has the mirror image, unless you give two rows, the healthy first.
        joint: use no reference, and put the experts in the model as a group of their own. Then
            "shift" raters are "free", which on two levels differs only in its prior.
        subject_effect, rater_effect, priors: as for `StagingModel`.

    `simulate` takes the parameters of `StagingModel`, by (class, group) if `joint`. Without it, a
    number of `raters` leaves out the experts, and two further parameters can break the model:
        expert_accuracy: (expert, 2). Independent, unlike experts' sensitivity and specificity.
        reference_scale: how much the subject effect raises the log odds of the experts' count.
    """

    _name = "experts"
    _functions = with_classes(
        lay_out=fitting.lay_out,
        settings=fitting.settings,
        quantities=quantities.reported,
        in_words=fitting.in_words,
        planned_starts=fitting.planned_starts,
        check_parameters=fitting.check_parameters,
        simulate=fitting.simulate,
        design_notices=fitting.design_notices,
        notes=fitting.notes,
    )

    def _check_options(self) -> None:
        if not self.experts:
            raise InputError(
                f"{argument('experts')} is empty; give the labels of the raters who are experts."
            )
        if (self.reference is not None) + (self.reference_table is not None) + self.joint > 1:
            raise InputError(
                f"Give only one of {option('reference')}, {option('reference_table')} and "
                f"{option('joint', True)}."
            )
        if self.reference is not None:
            self._freeze_numbers("reference", [(3,)], "three numbers: g0, g1, g2")
        if self.reference_table is not None:
            size = len(self.experts) + 1
            wanted = f"{size} probabilities that sum to 1, for 0 to {size - 1} positive calls"
            table = self._freeze_numbers("reference_table", [(size,), (2, size)], wanted)
            if (table < 0).any() or np.abs(table.sum(axis=-1) - 1).max() > 0.005:
                raise InputError(
                    f"{argument('reference_table')} is {table.tolist()}; give {wanted}."
                )
        if not self.joint and np.diff(count_chances(self) @ np.arange(len(self.experts) + 1)) <= 0:
            raise InputError(
                "This reference gives the diseased no more positive calls than the healthy: "
                f"{count_chances(self)[1].round(3).tolist()} for 0, 1, ... calls."
            )

    def _freeze_numbers(self, name: str, shapes: list[tuple[int, ...]], wanted: str) -> FloatArray:
        given = getattr(self, name)
        numbers = numbers_or_nan(given)
        if numbers.shape not in shapes or not np.isfinite(numbers).all():
            raise InputError(f"{argument(name)} is {given!r}; give {wanted}.")
        rows = numbers.tolist()
        object.__setattr__(self, name, tuple(map(tuple, rows) if numbers.ndim > 1 else rows))
        return numbers

    def _prior_meanings(self) -> dict[str, str]:
        return effect_meanings(self.subject_effect, self.rater_effect)

    def _simulated_raters(self, count: int) -> list[str]:
        others = [str(j + 1) for j in range(count + len(self.experts))]
        return [*self.experts, *[label for label in others if label not in self.experts][:count]]

    def _define(self, study: ClassLayout) -> pm.Model:
        """The `default` numbers give way to any that the user states in `priors`."""
        with pm.Model(coords=study.coords) as model:
            # Beta(2, 2), in each population.
            prevalence = class_prevalence(study, default=2)

            # The chance of a right call by a rater with c = 0 is Beta(3, 1) in each class. Free
            # raters each have that prior, or are partly pooled if ten or more.
            probabilities = level_probabilities(study)

            # sigma_d b_i and tau_d c_j, with sigma and tau ~ HalfNormal(1). A mixture's weight is
            # Beta(3, 3), and its spread Beta(4, 2), or for raters 0.1 + 0.9 Beta(4, 2). Fixed
            # raters' shifts are ZeroSumNormal(1) in each class.
            subject = subject_effect(study, default_scale=1)
            rater = rater_effect(study, default_scale=1)

            # gamma_d = sqrt(1 + sigma_d^2) Phi^-1(cumulative probabilities)
            cutpoints = probit_cutpoints(study, probabilities, subject.scale)

            # The experts' count T of positive calls has a fixed, known P(T | d). In the joint model
            # they are raters like the rest instead, and the probabilities, sigma and tau above have
            # a "group" axis, so that experts and others each have their own.
            panel = None if self.joint else expert_panel(study, self.experts, count_chances(self))

            # The class d and the subject's effect b are summed and integrated out.
            LatentClassProbit(
                "ratings",
                prevalence=prevalence,
                cutpoints=cutpoints,
                location=rater,
                subject_scale=subject.scale_by_cell,
                subject_mixture=subject.mixture,
                panel=panel,
                design=study.design,
                observed=study.observed,
                dims=("subject", "reading"),
            )
        return model
