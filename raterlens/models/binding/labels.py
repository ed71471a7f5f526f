"""The label model bound to ratings."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data.ratings import level_uses
from raterlens.likelihood.terms import Terms
from raterlens.models.binding import label_switching
from raterlens.models.binding.classes import BoundClasses
from raterlens.models.binding.given import (
    given_parameter,
    require_known,
    require_rules,
    shaped_parameter,
    with_both_shares,
)
from raterlens.models.binding.label_em import LabelEm
from raterlens.models.binding.space import Parameter, Space
from raterlens.models.layout.classes import ClassLayout
from raterlens.models.layout.labels import labels_in_use, lay_out_labels, raters_apart
from raterlens.models.layout.structure import Structure
from raterlens.models.quantities import accuracy, labels
from raterlens.models.quantities.counted import Counting
from raterlens.models.quantities.matrices import overall_prevalence
from raterlens.models.quantities.quantity import Quantity

_POOLING = ("typical", "skill", "liking", "pooling")
_MOST_SAMPLED_CELLS, _MOST_SAMPLED_RATINGS = 150, 5000  # where nuts takes under a minute
_LEAST_TO_JUDGE = 10  # ratings
_WRONG_WITH_ONE_LABEL = 5  # fewer may only mean that the rater saw little but one class


class BoundLabels(BoundClasses):
    """It evaluates the likelihood in NumPy, since a crowd's matrices are too large to trace."""

    takes_labels = True

    def _lay_out(self, structure: Structure) -> ClassLayout:
        return lay_out_labels(self.ratings, self.model.priors, self.model.classes, structure)

    def _reported(self) -> dict[str, Quantity]:
        return labels.reported(self.study, self.dims)

    @property
    def has_second_stage(self) -> bool:
        return not self.study.form.numbered  # numbered classes stand for no truth

    @cached_property
    def counting(self) -> Counting | None:
        if not (self.model.allowance and self.has_second_stage):
            return None
        return labels.counting(self.study, self.quantities)

    @property
    def headline(self) -> Mapping[str, float]:
        return {"prevalence": 0.05} | ({} if self.study.form.numbered else {"rater_accuracy": 0.05})

    def in_words(self, answers: Values) -> str:
        return f"class shares {' '.join(f'{share:.2f}' for share in answers['prevalence'].flat)}"

    @property
    def first_draws(self) -> int:
        return 1000

    @property
    def default_method(self) -> str:
        small = np.prod(self.study.shape("rater", "class", "level")) <= _MOST_SAMPLED_CELLS
        small &= len(self.ratings) <= _MOST_SAMPLED_RATINGS
        return "nuts" if small and not self.study.form.numbered else "map"

    @property
    def multimodal(self) -> bool:
        return self.study.form.numbered

    @property
    def em(self) -> LabelEm:
        if vars(self).get("_em") is None or self._em.patterns is not self.patterns:
            self._em: LabelEm = LabelEm(self.study, self.patterns, self.graph.hyperparameters())
        return self._em

    @cached_property
    def space(self) -> Space:
        parameters = []
        for variable in self.graph.parameters:
            shape = self.study.shape(*self.dims[name := variable.name])
            if name in ("prevalence", "typical", "misclassification"):
                parameters.append(
                    Parameter(name, shape, (*shape[:-1], shape[-1] - 1), "logit", False)
                )
            else:
                parameters.append(Parameter(name, shape, shape, "log", False))
        space = Space(parameters, self.idle_coordinates())
        if self.study.form.numbered:  # a label that a rater lacks is no parameter
            space.n_free -= self.study.form.classes * int((~labels_in_use(self.ratings)).sum())
        return space

    def idle_coordinates(self) -> dict[str, BoolArray]:
        return dict.fromkeys(_POOLING, np.array(True))

    def class_order(self, values: Values, anchored: Sequence[int]) -> IntArray:
        prevalence = overall_prevalence(self.study, values)
        if self.study.form.numbered:
            return label_switching.by_rank(-prevalence, anchored)
        work = level_uses(self.ratings).sum(axis=1)
        pooled = np.einsum("j,...jdk->...dk", work / work.sum(), values["misclassification"])
        return label_switching.most_correct(prevalence[..., None] * pooled, anchored)

    def random_start(self, rng: np.random.Generator, for_chain: bool = False) -> Values:
        (chances,) = self.em.starts(1, rng)
        subjects = chances * (self.em.weights * rng.exponential(size=len(chances)))[:, None]
        return self.relabel(
            self.em.maximise(subjects, self.em.neutral(self.em.counts(subjects)), True)
        )

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        require_known(self, parameters)
        parameters = with_both_shares(self, parameters)
        if (matrix := given_parameter(parameters, "misclassification")).ndim == 2:
            parameters = {**parameters, "misclassification": [matrix] * len(self.ratings.raters)}
        values = {
            n: shaped_parameter(self, parameters, n) for n in ("prevalence", "misclassification")
        }
        require_rules(values)
        return values

    def terms(self, values: Values) -> Terms:
        cutpoints = accuracy.cutpoints_for(values["misclassification"]).swapaxes(0, 1)
        zeros = np.zeros((self.study.form.classes, len(self.study.rater_of_cell)))
        picked = np.ones(self.design.picked_offset * self.study.form.classes)
        prevalence = np.append(values["prevalence"], picked)
        return Terms(prevalence, cutpoints, zeros, zeros, zeros[:, 0], zeros[:, 0])

    def evaluate(self, values: Values, levels: IntArray | None = None) -> tuple[Any, Any]:
        em = self.em
        if levels is not None:
            em = LabelEm(self.study, self.unverified.patterns(levels, merge=False), em.priors)
        by_pattern, chances = em.expect(values)
        return by_pattern[em.patterns.pattern_of], chances[..., None]

    def by_pattern(self, values: Values) -> FloatArray:
        leading = values["misclassification"].shape[:-3]
        sets = ({name: value[i] for name, value in values.items()} for i in np.ndindex(leading))
        return np.reshape([self.em.expect(own)[0] for own in sets], (*leading, -1))

    def refined(self) -> "BoundLabels":
        return self  # there is nothing to integrate

    def design_notices(self, method: str) -> list[Notice]:
        if self.study.form.numbered and not self.ratings.codes.count_repeats():
            sizes = labels_in_use(self.ratings).sum(axis=1)
            populations = len(self.study.population_shares)
            if (known := (np.prod(sizes, dtype=float) - 1) * populations) < self.space.n_free:
                raise InputError(
                    f"So many classes have {self.space.n_free} parameters, and these ratings' "
                    f"patterns determine at most {known:.0f}. Give fewer {option('classes')}."
                )
        notices = super().design_notices(method)
        if not self.study.form.numbered and (apart := raters_apart(self.ratings)):
            message = (
                f"Rater {listing(apart, 5)} mostly gives labels that nobody else does. If that "
                f"column is not a rater, give {option('ignore', apart[:5])}. Otherwise check how "
                "its labels are spelled."
            )
            notices.append(Notice("doubtful-rater", message))
        return notices

    def result_notices(
        self, estimate: Callable[[str], FloatArray], with_prior: bool
    ) -> list[Notice]:
        if self.study.form.numbered:
            return []
        values = {
            "prevalence": estimate("prevalence").reshape(self.em.priors["prevalence"].shape),
            "misclassification": estimate("rater_misclassification").reshape(
                self.study.shape("rater", "class", "level")
            ),
        }
        if not len(guessing := np.flatnonzero(self._no_better_than_chance(values))):
            return []
        names = listing([self.ratings.raters[j] for j in guessing], 20)
        who = f"Rater {names} is" if len(guessing) == 1 else f"Raters {names} are"
        message = (
            f"{who} right no more often than by chance, judged by the other raters. Check for "
            "guessing, for one label given throughout, or for labels that were swapped."
        )
        return [Notice("uninformative-rater", message)]

    def _no_better_than_chance(self, values: Values) -> BoolArray:
        """By rater. Each rating is judged by its subject's class probabilities without it."""
        codes, chances = self.ratings.codes, self.em.expect(values)[1]
        own = level_uses(self.ratings)
        sizes, right, luck = own.sum(axis=1), np.zeros(len(own)), np.zeros(len(own))
        for rows in np.array_split(np.arange(len(codes.level)), len(codes.level) // 50_000 + 1):
            rater, level = codes.rater[rows], codes.level[rows]
            rest = chances[self.patterns.pattern_of[codes.subject[rows]]]
            rest = rest / values["misclassification"][rater, :, level].clip(1e-12)
            rest /= rest.sum(axis=1, keepdims=True)
            right += np.bincount(rater, rest[np.arange(len(rows)), level], len(own))
            luck += np.bincount(rater, (rest * own[rater]).sum(axis=1) / sizes[rater], len(own))
        gain, typical = (right - luck) / sizes.clip(1), (right - luck).sum() / sizes.sum()
        share = (luck / sizes.clip(1)).clip(0.05, 0.5)
        error = np.sqrt(share * (1 - share) / sizes.clip(1))
        unrelated = gain < np.maximum(2 * error, typical / 10)
        stuck = (own.max(axis=1) == sizes) & (sizes - right >= _WRONG_WITH_ONE_LABEL)
        return (stuck | (unrelated & (typical - gain > 3 * error))) & (sizes >= _LEAST_TO_JUDGE)

    def delta_notices(self, sd: Callable[[str], FloatArray]) -> list[Notice]:
        return []

    def prior_notes(self) -> list[str]:
        if self.study.form.numbered:
            return []
        return [
            "Each rater's confusions are pooled with the others', by an amount that is estimated."
        ]
