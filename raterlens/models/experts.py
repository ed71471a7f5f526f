"""Zhang, Chen and Albert's (2012) model: a panel of experts as an imperfect reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from raterlens.common.arrays import FloatArray, numbers_or_nan
from raterlens.common.notices import InputError
from raterlens.common.options import argument, option
from raterlens.data.ratings import Ratings
from raterlens.likelihood.distribution import LatentClassProbit
from raterlens.models.binding.experts import BoundExperts
from raterlens.models.binding.model import Description
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.layout.experts import expert_panel
from raterlens.models.parts.cutpoints import level_probabilities, probit_cutpoints
from raterlens.models.parts.effects import rater_effect, subject_effect
from raterlens.models.parts.prevalence import class_prevalence
from raterlens.models.parts.reference import default_coefficients, reference_table
from raterlens.models.staging import EffectsModel


@dataclass(frozen=True, kw_only=True, repr=False)
class ExpertPanelModel(EffectsModel):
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

    experts: Sequence[Any]
    reference: Sequence[float] | None = None
    reference_table: Sequence[Any] | None = None
    joint: bool = False

    _name = "experts"

    def __post_init__(self) -> None:
        self._freeze_names("experts")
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
        if not self.joint and np.diff(self._table() @ np.arange(len(self.experts) + 1)) <= 0:
            raise InputError(
                "This reference gives the diseased no more positive calls than the healthy: "
                f"{self._table()[1].round(3).tolist()} for 0, 1, ... calls."
            )
        super().__post_init__()

    def _freeze_numbers(self, name: str, shapes: list[tuple[int, ...]], wanted: str) -> FloatArray:
        given = getattr(self, name)
        numbers = numbers_or_nan(given)
        if numbers.shape not in shapes or not np.isfinite(numbers).all():
            raise InputError(f"{argument(name)} is {given!r}; give {wanted}.")
        rows = numbers.tolist()
        object.__setattr__(self, name, tuple(map(tuple, rows) if numbers.ndim > 1 else rows))
        return numbers

    def _table(self) -> FloatArray:
        """P(count | class), by (class, count)."""
        if self.reference_table is None:
            count = len(self.experts)
            table = reference_table(self.reference or default_coefficients(count), count)
        else:
            table = np.array(self.reference_table)
        table = table / table.sum(axis=-1, keepdims=True)
        return table if table.ndim > 1 else np.stack([table[::-1], table])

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
            panel = None if self.joint else expert_panel(study, self.experts, self._table())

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

    def _bind(self, ratings: Ratings, refinement: int = 0) -> BoundExperts:
        return BoundExperts(self, ratings, refinement)

    def _describe(self) -> Description:
        return Description(
            family="experts",
            method="a latent class model with a panel of experts (Zhang, Chen and Albert 2012)",
            reference="Zhang B, Chen Z, Albert PS (2012). Estimating diagnostic accuracy of raters "
            "without a gold standard by exploiting a group of experts. Biometrics 68, 1294-1302.",
        )
